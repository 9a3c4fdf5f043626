"""How large a report is, how soon it answers, and the memory that it takes to make."""

import shutil
import tempfile
from pathlib import Path

from benchmarks.harness import peak_megabytes
from tests.report.pages import Page, offline_browser
from tests.support import Project
from validation.pages import Table, verdict

# Features, sizes of the groups, and the most megabytes of report and of memory.
STUDIES = [
    (20_000, (6, 6), 8, None),
    (50_000, (160, 170, 170), 15, None),
    (1000, (4000, 4000), None, 1500),
]
# The time since the request, once the blocks are alive and the first figure of results is drawn.
USABLE = """
    const figure = document.querySelector('.explorer .chart');
    figure.scrollIntoView();
    return figure.ariaBusy === 'false' && performance.now();
"""


def seconds_to_open(report: Path) -> float:
    with offline_browser() as browser:
        page = Page(browser, report).visit()
        return page.until(lambda: page.run(USABLE)) / 1000


def memory_to_make(project: Project) -> float:
    (step,) = project.out.glob(".permpipe/steps/d/report-*")
    shutil.rmtree(step)
    return peak_megabytes(
        "from pathlib import Path; from tests.inline import run_inline\n"
        f"run_inline(Path({str(project.config)!r}), Path({str(project.out)!r}))"
    )


def against(figure: float, most: float | None, digits: int) -> str:
    target = f", at most {most:,}: {verdict(figure <= most)}" if most else ""
    return f"{figure:,.{digits}f}{target}"


def run() -> list[Table]:
    rows = []
    for features, sizes, most_size, most_memory in STUDIES:
        with tempfile.TemporaryDirectory() as folder:
            analysis = {"permutations": 1000, "moderate": True}
            project = Project(folder).standard(features, sizes, analysis)
            project.run()
            report = project.out / "d/report.html"
            rows.append(
                [
                    f"{features:,} × {sum(sizes):,}",
                    against(report.stat().st_size / 1e6, most_size, 1),
                    against(min(seconds_to_open(report) for _ in range(3)), 2, 1),
                    against(memory_to_make(project), most_memory, 0),
                ]
            )
    method = (
        "Simulated studies with one null-F analysis. A page is usable when its tables answer and "
        "the first figure of results is drawn, in a newly started Chromium with no GPU; the time "
        "is the best of three. Memory is the peak of a process that makes the report."
    )
    header = ["Features × samples", "Report, MB", "Usable after, s", "Memory, MB"]
    return [Table("The report", method, header, rows)]

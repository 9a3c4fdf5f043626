"""From a folder of CEL files and their CDF to a dataset."""

import hashlib
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from permpipe.cores import in_threads
from permpipe.data.assembly import array_dataset, choose_samples
from permpipe.data.dataset import Dataset
from permpipe.data.declared import with_declared
from permpipe.data.frozen_rma import FrozenRma
from permpipe.data.normalization import normalized as normalized
from permpipe.data.normalization import quantile_table
from permpipe.data.quality import sample_quantiles
from permpipe.data.rma import correct_background, summarize
from permpipe.data.sources import CelSource
from permpipe.engine.arrays import Floats
from permpipe.errors import InputError, counted, listing
from permpipe.formats import limits
from permpipe.formats.names import make_unique
from permpipe.formats.parsed_table import TEXT
from permpipe.formats.readers.cdf import Cdf, read_cdf
from permpipe.formats.readers.cel import Cel, read_cel
from permpipe.formats.registry import read_table
from permpipe.formats.sample_ids import without_suffix
from permpipe.notices import Notice, note, warning


@dataclass(frozen=True, eq=False)
class _Scan:
    """What is kept of an array besides its probes."""

    file: str
    version: str
    chip: str | None
    date: str | None
    digest: bytes
    quantiles: pd.DataFrame


def cel_files(folder: Path) -> dict[str, Path]:
    """By sample id, which is the file's name without `.CEL` or `.CEL.gz`."""
    if not folder.exists():
        raise InputError(f"{folder} does not exist. Paths are relative to the config.")
    paths = [folder]
    if folder.is_dir():
        named = (x for x in folder.iterdir() if re.fullmatch(r"(?i)[^.].*\.cel(\.gz)?", x.name))
        paths = sorted(x for x in named if not x.is_dir())
    if not paths:
        raise InputError(
            f"{folder} holds no file named *.CEL or *.CEL.gz. Name the folder that has them, "
            "after unpacking any archive."
        )
    files: dict[str, Path] = {}
    for path in paths:
        if (first := files.setdefault(without_suffix(path.name), path)) != path:
            raise InputError(f"{folder} has both {first.name} and {path.name}. Remove one.")
    return files


def no_cdf(folder: Path) -> InputError:
    chip = read_cel(next(iter(cel_files(folder).values()))).chip
    return InputError(
        f"RMA needs the CDF file of the chip{f' {chip}' if chip else ''}. It is among the chip's "
        "library files on Thermo Fisher's site, and often among the supplementary files of its "
        f"platform in GEO; Brainarray has custom ones. Put it in {folder}, beside the CEL files. "
        "For a chip that has no CDF, use GEO's series matrix."
    )


def read(source: CelSource, threads: int) -> Dataset:
    cdf = read_cdf(source.cdf)
    return _read(source, cdf, threads, lambda x: summarize(x, cdf.sizes, threads))


def read_against(source: CelSource, threads: int, name: str, frozen: FrozenRma | None) -> Dataset:
    """Each array alone, if the reference `name` has raw arrays of the same layout."""
    if frozen and frozen.fits(cdf := read_cdf(source.cdf)):
        text = f"RMA took its quantiles and probe effects from the reference {name!r}."
        dataset = _read(source, cdf, threads, lambda x: frozen.summarize(x, threads))
        return dataset.noting(note("rma", text), frozen_rma=True)
    text = (
        f"The reference {name!r} has no raw arrays with this CDF, so RMA is of the "
        "arrays in this folder together, and a new one among them changes the values of the "
        "rest. To prevent that, choose a reference of CEL files."
    )
    return read(source, threads).noting(warning("rma-not-frozen", text))


def read_as_reference(source: CelSource, threads: int) -> tuple[Dataset, FrozenRma]:
    cdf, fitted = read_cdf(source.cdf), []

    def fit(probes: Floats) -> Floats:
        fitted.append(FrozenRma(probes, cdf, threads))
        return fitted[0].values

    return _read(source, cdf, threads, fit), fitted[0]


def _read(source: CelSource, cdf: Cdf, threads: int, rma: Callable[[Floats], Floats]) -> Dataset:
    files = cel_files(source.cel)
    sheet = None if source.samples is None else read_table(source.samples, source.samples_format)
    samples = choose_samples(source, sheet, None, list(files), source.cel.name)
    paths = [files[name] for name in samples.originals]
    limits.require_within(
        source.cel.name, len(paths) * len(cdf.cells), limits.MATRIX_CELLS, "cells"
    )
    probes = np.empty((len(paths), len(cdf.cells)))
    arrays = zip(paths, probes, strict=True)
    scans = list(in_threads(lambda array: _scan(*array, cdf, source), arrays, threads))
    notices = list(_compare(scans, cdf, source))

    versions = ", ".join(f"{n} {x}" for x, n in sorted(Counter(x.version for x in scans).items()))
    arrays_read = (
        f"{source.cel.name}: {counted(len(scans), 'CEL file')} ({versions}) of chip "
        f"{scans[0].chip or 'unknown'}, {cdf.shape[1]} × {cdf.shape[0]} cells."
    )
    cdf_read = (
        f"{source.cdf.name}: {counted(len(cdf.sizes), 'probe set')} with "
        f"{counted(len(cdf.cells), 'perfect-match probe')}."
    )
    done = "Values are RMA: background correction, quantile normalisation, log2 and median polish."
    notices += [note("arrays-read", arrays_read), note("arrays-read", cdf_read), note("rma", done)]
    dated = None
    if any(dates := [scan.date for scan in scans]):
        dated = "cel_scan_date" if "scan_date" in samples.sheet else "scan_date"
        samples = replace(samples, sheet=samples.sheet.assign(**{dated: pd.array(dates, TEXT)}))
        text = f"The day on which each array was scanned is in column {dated!r}."
        notices.append(note("scan-dates", text))
    values, features = rma(probes), make_unique(cdf.probe_sets)
    dataset = array_dataset(source, samples, values, features, cdf.probe_sets, {}, notices)
    raw = pd.concat([scan.quantiles for scan in scans]).set_axis(dataset.values.index)
    dataset = replace(
        dataset,
        tables={"quantiles": quantile_table(before=raw)},
        batch_columns=tuple(dict.fromkeys(filter(None, [*dataset.batch_columns, dated]))),
        info={"rma": True},
    )
    return with_declared(dataset, sheet)


def _scan(path: Path, corrected: Floats, cdf: Cdf, source: CelSource) -> _Scan:
    cel = read_cel(path)
    _require_same_chip(path, cel, cdf, source)
    intensities = cel.intensities.reshape(-1)[cdf.cells].astype(float)
    try:
        corrected[:] = correct_background(intensities)
    except ValueError as error:
        raise InputError(
            f"{path.name}: {error}, so RMA cannot use this array. Remove it, or its row of the "
            "sample sheet."
        ) from None
    logged = pd.DataFrame(np.log2(intensities[intensities > 0])[None], copy=False)
    digest = hashlib.sha256(intensities.astype(np.float32).tobytes()).digest()
    return _Scan(path.name, cel.version, cel.chip, cel.scan_date, digest, sample_quantiles(logged))


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _is_named_for(chip: str, cdf: Cdf, source: CelSource) -> bool:
    """Custom and revised CDFs add to the chip's name: `HGU133A_Hs_ENTREZG`, `MoGene-1_0-st.r3`."""
    # `-v1` is a revision of the files, but the `v2` of `MG_U74Av2` makes another chip.
    stem = re.sub(r"[-_.]v\d$", "", chip)
    pattern = _plain(stem) + (r"(?!v[2-9])" if stem == chip else "")
    named = re.search(pattern, _plain(cdf.chip or source.cdf.name))
    return bool(named) or _plain(chip) == _plain(source.chip or "")


def _require_same_chip(path: Path, cel: Cel, cdf: Cdf, source: CelSource) -> None:
    rows, columns = cel.intensities.shape
    chip = cel.chip or "unknown"
    if (rows, columns) != cdf.shape:
        raise InputError(
            f"{source.cdf.name} describes another chip: it has {cdf.shape[1]} × {cdf.shape[0]} "
            f"cells, but {path.name} is of chip {chip}, with {columns} × {rows}. Use that chip's "
            "CDF, and one dataset for each kind of chip."
        )
    # Many chips share a size. A binary CDF's only name is its file's, which may say nothing.
    named = cdf.chip or re.search(r"\d", source.cdf.name)
    if cel.chip and named and not _is_named_for(cel.chip, cdf, source):
        raise InputError(
            f"{source.cdf.name} seems to describe another chip ({cdf.chip or 'by its name'}): "
            f"{path.name} is of chip {chip}. Use that chip's CDF, or set `chip: {chip}` if this "
            "is one."
        )


def _compare(scans: list[_Scan], cdf: Cdf, source: CelSource) -> Iterator[Notice]:
    chips = {scan.chip: scan.file for scan in scans if scan.chip}
    if len(chips) > 1:
        kinds = " and ".join(f"{file} is {chip}" for chip, file in list(chips.items())[:2])
        raise InputError(f"{source.cel.name} mixes chips: {kinds}. Make a dataset for each.")
    for chip in (x for x in chips if not _is_named_for(x, cdf, source)):
        yield warning(
            "chip-not-named",
            f"{source.cdf.name} has the size of chip {chip} but does not name it. Check that it is "
            f"that chip's CDF, and then set `chip: {chip}`.",
        )
    copies = Counter(scan.digest for scan in scans)
    if twins := [scan.file for scan in scans if copies[scan.digest] > 1]:
        yield warning(
            "copied-samples",
            f"Some arrays are copies of each other: {listing(twins)}. They count as separate "
            "samples, which makes p-values too small. Keep one of each.",
        )

"""Delimited text, which is what a file is taken for if no other format claims it."""

from itertools import islice

from permpipe.formats.grid.cells import Grid, InputFile
from permpipe.formats.grid.splitting import is_comment
from permpipe.formats.grid.text_grid import TextGrid
from permpipe.formats.readers.sections import begins_a_section, choose_section
from permpipe.formats.text import text_file


def claims(file: InputFile) -> bool:
    return True


def read_grid(file: InputFile) -> Grid:
    text = text_file(file.path, file.options.encoding)
    options, section = file.options, None
    written = (x for _, x in islice(text.lines(), 20) if not is_comment(x, options.comment))
    first = next((line for line in written if line.strip(" \t\n,;")), "")
    if begins_a_section(first) and options.skip is None and options.footer is None:
        section = choose_section(text.name, text.lines(), options.sheet)
    if section is None:
        file.refuse_sheet()
        return TextGrid(text, options)
    grid = TextGrid(text, options, section[0])
    grid.notices.append(section[1])
    return grid

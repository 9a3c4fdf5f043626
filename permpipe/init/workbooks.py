"""Which of a workbook's sheets, or of the objects that R saved, holds the data."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from permpipe.data.checks import results_table
from permpipe.errors import InputError, counted, listing
from permpipe.formats.options import ReadOptions
from permpipe.formats.registry import input_file
from permpipe.init.orientation import Shape, shape_of
from permpipe.init.question import Answer, Question
from permpipe.init.reading import Detected
from permpipe.init.sample_sheets import Place

_DATA = re.compile(r"(raw |all |full |study )?data( ?set)?|values", re.I)
_ABOUT_DATA = re.compile(r"annot|summar|overview|descri|content|statistics", re.I)
_MOST_OBJECTS = 12  # that are read in order to be offered
_FEWEST_ROWS = 6  # of a study


def from_workbook(places: list[Place], detect: Callable[[Place], Detected]) -> Detected:
    """The sheet with the most numbers. Names break a tie, and else the user does."""
    shapes: dict[Place, Shape] = {}
    for place in places:
        with suppress(InputError):
            shapes[place] = shape_of(input_file(place.path, ReadOptions(sheet=place.sheet)).grid)
    sizes = {place: x.height * len(x.values) for place, x in shapes.items()}
    likely = [x for x in shapes if sizes[x] and _may_be_data(x, shapes[x])] or list(shapes)
    likely.sort(key=lambda x: -sizes[x])
    likely = [x for x in likely if sizes[x] * 20 >= sizes[likely[0]]] or places[:1]
    if len(named := [x for x in likely if _DATA.fullmatch(str(x.sheet).strip())]) == 1:
        likely = named
    errors = []
    for place in likely:
        try:
            reading = detect(place)
        except InputError as error:
            errors.append(error)
            continue
        used = reading.keys.get("samples_format", {}).get("sheet")
        shape = shapes[place]
        # A sheet that lists the columns of the data describes them.
        rivals = [x for x in likely if x == place or not (x.sheet == used or x.lists(shape.header))]
        others = listing(str(x.sheet) for x in places if x != place)
        why = f"Sheet {place.sheet!r} is read. The others are {others}."
        reading = replace(reading, reasons=[why, *reading.reasons])
        if len(rivals) < 2:
            return reading
        answers = (Answer(_in_words(x, shapes[x]), {"sheet": x.sheet}) for x in rivals)
        text = f"Which sheet of {place.path.name} holds the data?"
        return replace(reading, question=Question(text, tuple(answers)))
    raise errors[0]


def from_r_objects(places: list[Place], detect: Callable[[Place], Detected]) -> Detected:
    """A data frame that is another object's sample sheet is no rival to it."""
    if len(places) == 1:
        return detect(Place(places[0].path))
    readings, errors = {}, []
    for place in places[:_MOST_OBJECTS]:
        try:
            readings[place.sheet] = detect(place)
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    used = {x.keys.get("samples_format", {}).get("sheet") for x in readings.values()}
    rivals = {name: x for name, x in readings.items() if name not in used} or readings
    first = next(iter(rivals.values()))
    if len(rivals) == 1:
        return first
    answers = (Answer(f"{x}: {_size(rivals[x])}", {"sheet": x}) for x in rivals)
    text = f"Which object in {places[0].path.name} holds the data?"
    return replace(first, question=Question(text, tuple(answers)))


def _size(reading: Detected) -> str:
    samples, features = reading.dataset.values.shape
    if reading.dataset.kind == "matrix":
        return f"{counted(features, 'feature')} by {counted(samples, 'sample')}"
    return f"{counted(samples, 'row')} of {listing(reading.dataset.sheet.columns, 4)}"


def _may_be_data(place: Place, shape: Shape) -> bool:
    described = place.is_prose or _ABOUT_DATA.search(str(place.sheet))
    return shape.height >= _FEWEST_ROWS and not (described or results_table("", shape.header))


def _in_words(place: Place, shape: Shape) -> str:
    size = f"{counted(shape.height, 'row')} and {counted(len(shape.header), 'column')}"
    return f"{place.sheet}: {size}, {listing(shape.header, 4)}"

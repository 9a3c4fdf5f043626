"""The one list of words for what a column may be: an id, a subject, a time or a condition.

The structure of a sheet comes first, and these words decide what it leaves open.
"""

import math
import re
from typing import NamedTuple

from permpipe.formats.names import is_like, plain_name

# A table's rows are sorted by a column of these, so a word added here changes seeded p-values.
_SORTED_BY = "subject|u?subj|patient|participant|person|donor|record|animal|mouse|individual"
_WHO = (
    rf"{_SORTED_BY}|pat|pt|volunteer|child|infant|rat|pig|cow|dog|chick|fish|plant|item|pair|twin"
    r"|rabbit|sheep|horse|calf|monkey|proband|sujet|sujeto|paciente"
)
_NUMBER = "id|no|nr|num|number|code"
_ROW_ID = re.compile(
    rf"({_SORTED_BY}|sample|case|study|row|specimen|array|file)s? ?({_NUMBER}|name)?"
    r"|.* (id|identifier)|[psue]?id|identifier|seqn|mrn|ptid|geo accession|unnamed: 0"
)
SUBJECT = (
    rf"(characteristics ?)?\[?(unique |study )?"
    rf"(({_WHO})s? ?({_NUMBER}|name|identifier|barcode|key)?"
    r"|(study|case|family|household|litter) ?(id|no|nr|number))\]?( ch\d)?"
    r"|(num )?id|pid|ptid|mrn|seqn"
)
# `case` alone may be an outcome, and `pt` a prothrombin time.
_SERIAL = re.compile(
    rf"({_WHO}|case|study|sample|family|household|site|cent(er|re)|hospital|clinic|physician)"
    r" ?(id|no|nr|number|code)|(s|sl|sr|serial|seq) ?(no|num|number)|zip( ?code)?"
    r"|post(al)? ?code|(tele)?phone( number)?|.* id|id|mrn"
)
_FEATURE = re.compile(
    r"gene|probe|feature|symbol|protein|transcript|target ?id|.* ref$|mirna|metabolite|compound"
    r"|cytokine|analyte|peptide|lipid$|^otu|^cpg|ensembl|entrez"
)
_NO_FEATURE = ("patient", "subject", "gender", "general")  # as a name's start
_ALSO_MEASURED = re.compile(r"pt|child|fish|dog|plant|item|twin")  # as a stage, or a yes or no
_OWN_NUMBER = re.compile(
    r".*(subj(ect)?|volunteer|patient|donor|participant|person|individual|pair|twin|litter|set"
    rf"|stratum|block)s? ?({_NUMBER})?\]?"
)
_REPLICATE = re.compile(
    r"((bio|tech)\w* ?)?rep(l|licate|eat|etition)?s?( ?(id|no|num|number))?( ch\d)?|index|idx|qc"
    r"|row|.*seq|redcap repeat instance|.* complete|(run|injection) order|order|well|eye|side"
)
_TECHNICAL = re.compile(r"tech\w* ?rep\w*( ?(id|no|num|number))?")
_SECONDS = {
    "sec(ond)?": 1,
    "min(ute)?": 60,
    "h|hr|hour|hpi": 3600,
    "d|day|dpi|j|jour": 86_400,
    "w|wk|week": 604_800,
    "m|mo|month": 2_629_800,
    "y|yr|year": 31_557_600,
}
_UNIT = "|".join(_SECONDS)
_TIME = re.compile(
    r"\b(time ?(point)?|a?visit ?(num|n|dy)?|period|wave|session|occasion|phase|cycle|date|tp"
    r"|follow ?up|event name|minute|hour|day|week|month|year|dpi|hpi|zeit(punkt)?|tiempo|tempo"
    r"|visit[ae]|woche|semaine|semana|jour|monat|mois)s?\b|^(t|age|trial|temps)$"
)
_EARLIEST = (
    r"pre(test|op)?|before|base ?line|base|bl|start|initial|screening|admission|entry|vorher|avant"
    r"|antes"
)
_LATEST = r"post(test|op)?|after|follow ?up|fu|end(line)?|final|discharge|exit|nachher|apr[eè]s"
_OCCASION = re.compile(
    rf"\b(?:(?P<first>{_EARLIEST})|(?P<last>{_LATEST})|mid(?:line|point|test)"
    rf"|(?P<mark>{_UNIT}|t|tp|time|v|visit|p|period|wave) ?(?P<nth>\d+)"
    rf"|(?P<count>\d+) ?(?P<unit>{_UNIT})s?)\b"
)
_QUANTITY = re.compile(
    r"\b(dose|dosage|conc\w*|time\w*|(minute|hour|day|week|month|year)s?|age|mg|ml|kg|count|number"
    r"|num|n|copies|alleles?|parity|children|score|nodes)\b"
)
_GENERIC = re.compile(
    r"[cfgmpqsvx]|col(umn)?|var(iable)?|feat(ure)?|gene|probe|protein|(bio)?marker|metabolite|otu"
    r"|analyte|cytokine|snp|item|question|pc|dim|noise|null|signal|outcome"
)
BATCH = r"batch|run|plate|slide|chip|lane|flow ?cell|lot|operator|technician|scanner|sentrix"
_CLASS = r"(class|group|label|condition|treatment|phenotype|genotype)(e?s)?"
_TRAIT = r"(\w+ )?(bmi|weight|height|gender|status|event|survival|os|stage|grade|dose)|sex|batch"
_CAPTION = re.compile(
    r"\b(table|fig(ure)?|suppl\w*|export\w*|raw|\w*normali[sz]ed|counts?|reads|[fr]pkm|[ct]pm|lfq"
    r"|log ?\d*|expression|intensit\w+|abundances?|values?|data)\b"
)
_CONDITION = re.compile(
    r"factor ?value|diseases?|diagnos[ie]s|treat(ments?|ed)?|tr(t|eat)(\d*[pa]n?)?|tx|rx|agent"
    r"|genotypes?|cond(itions?)?|compound|infect(ion|ed)|phenotype|(act)?arm(cd)?|gro?u?ps?"
    r"|class|label|drug|diet|dx|case|protocol|intervention|therapy|allocation|stimul\w+|exposure"
    r"|rand(om\w*)?|assign\w*|regimen|groupe|gruppe|grupp?o|behandlung|traitement|tratamiento"
)
# Beside these words a condition is still the study's own: `disease state`, but not `heart disease`.
_PLAIN = re.compile(
    r"status|state|type|name|code|study|sample|subject|patient|experiment(al)?|clinical|control"
    r"|characteristics|ch\d|of|to|or|planned|actual|f|factor|var|\d+"
)
_MAYBE_CONDITION = re.compile(
    r"type|tissue|respon|outcome|status|stage|dose|strain|title|source name|cohort|categor"
    r"|disease|diagnos|treat|infect"
)
_CONTROL = re.compile(
    r"(?<!birth )(?<!no[nt] )(?<!non-)\b(controls?|ctr?l|con(?! [a-z]{4})|normal|healthy|placebo"
    r"|pbo|untr(eated|t)|unstim\w*|uninfected|veh(icle)?|hc|dmso|mock|sham|wt|wild ?type"
    r"|usual care|standard( of)? care)\b"
)
# Columns that are recorded in most studies, and tested in few.
BACKGROUND = re.compile(
    r"\b(age|agegr\d?|sex|gender|male|female|race|ethnic\w*|description|qc|quality|site|village"
    r"|cent(er|re)|country|strand|lib(rary)?|layout|platform|molecule|organism|label ch\d"
    r"|marital|smok\w*|vital|complete|flag|index|version|panel|unit|warning|month|year|subarray|box"
    r"|instance|blood|education|income|notes?|comments?)\b"
)
RATER = re.compile(
    r"meth(od)?|rater|judge|observer|evaluator|examiner|device|instrument|reader|meter|assay"
)
AMOUNT = re.compile(r".*\b(dose|dosage|conc\w*|time ?(point)?|(minute|hour|day|week)s?)\b.*")
PLACE = re.compile(r"(site|cent(er|re)|hospital|clinic|cohort|study)( ?(id|no|code))?")
CLUSTER = re.compile(
    r"(cage|litter|tank|pen|plot|cluster|school|village|household|family|ward|hospital|clinic"
    r"|(cell )?line|clone|site|cent(er|re))( ?(id|no|nr|number|code|name))?"
)
PARAMETER = re.compile(
    r"param(cd|eter)?( name| code)?|..test(cd)?|(lab )?test( name| code)?|analyte|assay"
    r"|(bio)?marker|variable|measure(ment)?|cytokine|gene|protein|metabolite|target|endpoint"
)
NO_SAMPLE = re.compile(
    r"(pooled |t|b)?qc( pool| sample)?|(\w+ )?blank|buffer|calibrator|ntc|no template( control)?"
    r"|mock community"
)
SCALE = re.compile(
    r"((sub)?scale|instrument|questionnaire|domain|outcome|item|score)( name| type)?"
)
_REFUSAL = (
    r"refus(e|ed|al)|(refused?|declined?|prefer(red)? not) to (answer|say)|no answer|missing"
    r"|do(n.?t| not) know|not (asked|answered|ascertained)"
)
_UNKNOWN = rf"{_REFUSAL}|unk(nown)?|not (appl\w*|avail\w*|reported|known|assessed|specified)"


def is_refusal(label: str) -> bool:
    """Of the whole label: `Refused surgery` and `No response` are outcomes, and `DK` a country."""
    pattern = rf"[-\d\W]*(dk\W+)?({_REFUSAL})(\W+(or )?({_REFUSAL}|dk|not sure|\d+))*\W*"
    return bool(re.fullmatch(pattern, label, re.I))


def may_mean_unknown(level: str, *, in_part: bool = False) -> bool:
    """Of a word that may be a group, or may say that nothing is known."""
    if in_part:
        return bool(re.search(rf"(?<![a-z])({_UNKNOWN})(?![a-z])", level, re.I))
    return bool(re.fullmatch(rf"\[?({_UNKNOWN}|n\.a\.?)\]?|[?.]|---", level, re.I))


def words_of(name: str) -> str:
    """As `plain_name`, and `patientID` is two words."""
    return plain_name(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|I[Dd]$)", " ", name))


def is_named(name: str, kind: re.Pattern[str]) -> bool:
    return bool(kind.fullmatch(words_of(name)))


def is_id_name(name: str) -> bool:
    """Of a column that may give each row an id."""
    return is_like(name, _ROW_ID) or bool(re.search(r"[a-z](ID|Id)$", name))


def is_feature_name(name: str) -> bool:
    """Of a column that may give each row of a matrix an id."""
    title = plain_name(name)
    about_samples = title.startswith("sample") and not title.endswith("ref")
    return bool(_FEATURE.search(title)) and not (about_samples or title.startswith(_NO_FEATURE))


def names_rows(name: str) -> bool:
    """Of a column that is called nothing but an id, of a sample or of a feature."""
    return is_like(name, rf"(sample|{_SORTED_BY}|probe|gene|feature)? ?(id)?|id ref")


def is_id_title(name: str) -> bool:
    """Of the row of a header that has the samples' ids. It may name the features' ids below it."""
    return is_like(name, r".* ?ref|(sample|gene|probe|feature)? ?(id|name|symbol)?s?")


def is_class_name(name: str) -> bool:
    """Of a row of classes, and never of a feature or of one class."""
    return is_like(name, f"{_CLASS}|batch(es)?|sex(es)?")


def is_trait_name(name: str) -> bool:
    """Of what a study records about a subject, beside what it measures."""
    return is_like(name, _TRAIT)


def is_numbered_batch(word: str) -> bool:
    """As `plate2` in a sample's name, or a chip's barcode."""
    return bool(re.fullmatch(rf"(?i)({BATCH}|exp(eriment)?|set|plex|tmt)\d+|\d{{9,}}", word))


def is_caption(text: str) -> bool:
    """Of words about a table or its kind of values, which name no group."""
    return bool(_CAPTION.search(plain_name(text)))


def is_subject_name(name: str) -> bool:
    """Of a column that may say whose a row is."""
    return bool(re.fullmatch(SUBJECT, words_of(name)))


def is_serial_name(name: str) -> bool:
    """Of a column whose whole numbers name something, though they may repeat."""
    return is_named(name, _SERIAL)


def may_be_measured(name: str) -> bool:
    """Of a subject's name that a measurement may have too."""
    return is_named(name, _ALSO_MEASURED)


def is_numbered_once(name: str) -> bool:
    """Of subjects that keep their number in all groups. Animals are often counted in each."""
    return is_named(name, _OWN_NUMBER)


def is_replicate_name(name: str) -> bool:
    """Of a column that counts rows, or tells apart those that measure the same."""
    return is_named(name, _REPLICATE)


def is_technical_replicate(name: str) -> bool:
    return is_named(name, _TECHNICAL)


def is_time_name(name: str) -> bool:
    return bool(_TIME.search(words_of(name)))


def is_quantity_name(name: str) -> bool:
    return bool(_QUANTITY.search(words_of(name)))


def is_generic_name(name: str) -> bool:
    """Of columns that a number tells apart, as in `gene1` and `gene2`."""
    return is_named(name, _GENERIC)


def is_outcome_name(name: str) -> bool:
    return bool(re.search(r"outcome|respon|result|status|score|grade|event", words_of(name)))


def is_serology_name(name: str) -> bool:
    return bool(re.search(r"\big[gma]\b|sero(?!to)|antibod", words_of(name)))


def is_control(level: str) -> bool:
    return bool(_CONTROL.search(plain_name(level)))


def condition_score(name: str) -> int:
    """2 for a name like `treatment`, 1 for one like `heart_disease` or `tissue`, and else 0."""
    text = words_of(name)
    words = [x for x in re.findall(r"[^\W_]+", text) if not _PLAIN.fullmatch(x)]
    named = [bool(_CONDITION.fullmatch(x)) for x in words]
    if (words and all(named)) or re.match(r"factor ?value", text) or is_serology_name(name):
        return 2
    return int(any(named) or bool(_MAYBE_CONDITION.search(text)))


class Occasion(NamedTuple):
    stem: str  # the rest of the name
    time: float  # in seconds if it has a unit. A baseline is before any number, and `post` after
    number: int | None = None  # as it is written
    mark: str = ""  # the word or letter before that number


def occasion_in(text: str) -> Occasion | None:
    """Of a name like `weight_week4`, or a level like `pre`."""
    words = words_of(text)
    if not (found := _OCCASION.search(words)):
        return None
    rest = "_".join(f"{words[: found.start()]} {words[found.end() :]}".split())
    if (written := found["nth"] or found["count"]) is None:
        return Occasion(rest, -math.inf if found["first"] else math.inf if found["last"] else 0.5)
    unit = found["mark"] or found["unit"]
    seconds = next((x for name, x in _SECONDS.items() if re.fullmatch(name, unit)), 1)
    return Occasion(rest, float(written) * seconds, int(written[:9]), found["mark"] or "")

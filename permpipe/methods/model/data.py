"""The data of a model beside the features and what is tested."""

from dataclasses import dataclass
from typing import Any

from permpipe.design.model import ModelSpec
from permpipe.design.repeated import Reduced, reduced
from permpipe.design.subjects import Subjects
from permpipe.engine.inputs import aligned_with, as_frame
from permpipe.errors import InputError


@dataclass(frozen=True)
class FurtherData:
    """See `permutation_test`."""

    covariates: Any = None
    strata: Any = None
    subject: Any = None
    exposure: Any = None
    visit: Any = None
    background: Any = None  # the features that `moderate` takes its prior from, if more than `y`
    may_moderate: bool = True  # the features are of one kind, so that advice can propose it

    def by_subject(self, y: Any, model: ModelSpec, per_subject: bool) -> Reduced | None:
        """What stands for each subject, if there are subjects."""
        if self.subject is None:
            if per_subject:
                raise InputError(
                    "`per_subject` needs `subject`, which says whose each row is.", "per_subject"
                )
            return None
        return reduced(model, Subjects.of(y, self.subject), self.subject_name(y), per_subject)

    def subject_name(self, y: Any) -> str:
        names = as_frame(aligned_with(y, self.subject, "subject"), "subject").columns
        return " and ".join(x for x in names if isinstance(x, str)) or "subject"

"""The validated study. The user's labels become positions here."""

from moopmu.study.scenarios import Scenario
from moopmu.study.sites import Sites
from moopmu.study.study import Study, StudyLike, as_study, load_study

__all__ = ["Scenario", "Sites", "Study", "StudyLike", "as_study", "load_study"]

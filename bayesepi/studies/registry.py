"""The studies that `bayesepi reproduce` runs. To add one, define its `OriginalStudy` and list it."""

from bayesepi.studies import jakarta, koblenz, two_districts

STUDIES = {study.name: study for study in (koblenz.STUDY, two_districts.STUDY, jakarta.STUDY)}

"""The studies that `bayesepi reproduce` runs. To add one, list its `OriginalStudy` here."""

from bayesepi.studies import jakarta, koblenz, lattice, two_districts

STUDIES = {
    study.name: study
    for study in (koblenz.STUDY, two_districts.STUDY, jakarta.STUDY, lattice.STUDY)
}

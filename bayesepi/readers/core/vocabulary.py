"""The words by which columns and labels are recognised, in several languages."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache


@lru_cache(maxsize=1 << 14)
def plain(text: str) -> str:
    """Return the text as lower-case words between single spaces, without accents or punctuation."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", bare))


@dataclass(frozen=True)
class Words:
    """A regular expression that is matched against `plain` text. Test with `name in words`."""

    pattern: str
    whole: bool = False
    """Whether the pattern must cover the whole name, with the spaces taken out."""

    def __contains__(self, name: object) -> bool:
        words = plain(str(name))
        if not self.whole:
            return re.search(self.pattern, words) is not None
        short = len(words) <= 60  # Repeated alternatives are slow to fail on long text.
        return short and re.fullmatch(self.pattern, words.replace(" ", "")) is not None


_PLACE = (
    "regione?s?|district|county|country|countries|territory|territories|state|provinc(?:e|ia)|area"
    "|location|place|city|town|municipality|borough|canton|prefecture|zone|jurisdiction|geo|fips"
    "|nuts\\d?|iso\\d?|admin\\d|ags|landkreis|kreis|bundesland|land|gemeinde|bezirk|kanton|gebiet"
    "|ort|dep|departement|commune|comune|municipio|oblast|регион|регіон|область|раион|город|місто"
    "|departamento|distrito|gemeente|kommune?"
)
_ID = "id|uid|code|codice|codigo|key|nr|no|number|schlussel|kennziffer|код"
_NAME = "name|label|nom|nome|nombre|denominazione|bezeichnung|название|назва"
_LABEL = f"(?:{_PLACE}|{_ID}|{_NAME}|and|of|de|health|reporting|combined)"

REGION = Words(f"{_LABEL}*(?:{_PLACE}){_LABEL}*", whole=True)
LABEL = Words(f"(?:{_ID}|{_NAME})+", whole=True)
ID = Words(f"^(?:{_ID})|(?:{_ID})$|fips|ags|nuts|iso")
NAME = Words(_NAME)
STATE = Words("state|province|bundesland|land|country", whole=True)

DATE = Words(r"date|datum|fecha|jour|\btime|дата|\b(data|day|tag|dia|giorno|день)\b")
WEEK = Words(r"week|woche|semaine|semana|settimana|недел|тижд|\b(kw|wk)\b")
WEEK_CODE = Words(r"^(se|sem|ew|yrwk|yw|wknr|uke|vecka|uge|viikko|tydzien|tyden)\b")
MMWR = Words(r"mmwr|\bcdc")
EPI_WEEK = Words(r"\bepi ?week")
ISO_WEEK = Words(r"\biso|woche|\bkw")
STARTS = Words(
    r"start|begin|commenc|anfang|debut|\b(s ?date|ini(?!ti)|w ?c\b|first day|начал)"
    r"|^(date )?(from|von|ab)( date)?$|(week|woche)s? (from|of|von|ab)$"
)
ENDS = Words(r"end(ing|ed|e|date)?\b|\b(to|bis|fi[nm]|e ?date|w ?e|last day)\b")
BY_MONTH = Words(r"month|monat|maand|месяц|місяц|月|\b(mois|mese?|yyyy ?mm|ym)\b")
PERIOD = Words(r"period|zeit|^t$")
YEAR = Words("(iso|mmwr|epi|melde)?(year|jahr)|yr|annee|anno|ano|jaar|год|рік|年", whole=True)
MONTH = Words("(melde)?(month|monat)|maand|mois|mese|mes|месяц|місяць|月", whole=True)
DAY = Words("day|tag|jour|giorno|dia|день", whole=True)
AS_OF = Words("asof(date)?", whole=True)
REPORT_DATE = Words("report(ing|ed)?date|dateofreport|datereport(ed)?", whole=True)
REPORTED = Words(r"report|notif|melde|receiv")
TARGET = Words("target", whole=True)
OBSERVED = Words("observation|observed|confirm", whole=True)
SO_FAR = Words(r"^confirm$|cumul|kumul|\bcum|so far")
HELPER = Words(
    r"lat|latitude|lon|long|lng|longitude|unnamed\d+|weekday|dayofweek|wochentag|"
    r"(iso|mmwr|epi|calendar|kalender|melde)?(week|woche)(number|no)?|kw|",
    whole=True,
)

_CASES = (
    r"cases\b|\b(case|falle?|faelle|cas|casi|casos)\b|anzahlfall|fallzahl|confirmed|positiv"
    r"|infect|infekt|infiz|случа|випад"
)
CASES = Words(_CASES)
COUNT = Words("value|count|n|number|wert|anzahl", whole=True)
MEASURE = Words(
    rf"{_CASES}|death|todes|deces|deced|hospital|admission|recover|inciden|inzidenz|prevalen|mobilit"
    r"|\b(values?|counts?|number|wert|anzahl|tests?|tested|rate|index|percent|change|hosp|icu|observed)\b"
)
CUMULATIVE = Words(r"cumul|kumul|acumul|\bcum|\btotale? (cas|death|confirmed)|to date|накоп")
NEW = Words(r"\b(new|daily|weekly|neu|nuovi|nouveaux|nuevos|incid\b|нов)")
SEVEN_DAY_RATE = Words(
    r"(?=.*(\b7|seven|sieben) ?(day|tage?|jours))(?=.*(100 ?000|100 ?k|inzidenz))|incidence ?7"
)
PERCENT_CHANGE = Words("(percent|pct) change")
PER_HEAD = Words(r"\b(per|pro|je|pour) (100 ?000|100 ?k|million)")
NOT_A_COUNT = Words(
    r"100 ?000|100 ?k|million|\brate\b|inzidenz|average|\bavg\b|rolling|smoothed"
    r"|\b(7|14) ?(day|tag)|\bactive|current|occup|prevalen"
)

POPULATION = Words(
    r"^pop(data|est\w*)?[\d ]*$|population|einwohner|bevolkerung|inhabitants|residents|poblacion"
    r"|popolazione|населен"
)
NOT_PEOPLE = Words(r"densit|dichte|flache|\b(per|pro|je|area|km2?|share|percent)\b")
SCALED = Words(r"thousand|million|tausend|\b(tsd|mio|1 ?000s?|тыс|тис)\b")
AGE = Words(r"\bage(s|gr\w*|band|class|range|\d+)?\b|\balter(s\w*)?\b|\bedad|\beta\b|возраст|\bвік")
GROUP = Words(
    r"\b(sex|sexe|sexo|sesso|gender|geschlecht|ethnicity|race|variant|пол|стать)\b"
    r"|\b(object|case|record|patient) ?id\b"
)
ROW_NUMBER = Words(
    r"(x|v|unnamed|column)\d*|\d|[sr]?(no?|nr|num)|row(number|name|id)?s?|index|id|serial(no)?"
    r"|lfdnr|obs|",
    whole=True,
)
LEVEL = Words(f"({_PLACE})(type|level)|level|ebene|granularite", whole=True)

_PERSON = "case|patient|person|subject|participant|individual|fall|cas|caso|paciente"
_RECORD = f"{_PERSON}|record|sample|specimen|notification|epi"
_NUMBER = "u?id|identifier|no|nr|num|number|nummer|numero|code|ref|n|de|del|du"
CASE_ID = Words(
    f"({_RECORD})({_NUMBER})+|({_NUMBER})+({_RECORD})|case|caso|patient|u?u?id|pid", whole=True
)
PERSON_ID = Words(_PERSON)
SAYS_ID = Words(r"^id|(id|identifier|code|ref)$")
COUNTED = Words(
    r"cases\b|\b(falle|faelle|casi|casos|counts?|freq|frequency|total|values?|anzahl|wert)\b"
    r"|anzahlfall|fallzahl|^(n|number|num|case|cas|confirm|observation)$|^(n|nb|new) |number of"
)
SUBJECT = Words("(disease|pathogen|virus|krankheit|erreger|metric|indicator)(name)?", whole=True)
STATUS = Words(r"status|classif|result|definition")
NO_CASE = Words(r"discard|\bno[nt] ?(a )?case|ruled out|negati|exclu|descartad|omit")
AGE_UNIT = Words("ageunits?|unitofage", whole=True)
BIRTH = Words(r"birth|\bdob\b|geburt|naiss|nasc|nacim")
ONSET = Words(r"onset|sympt|sintom|sin pri|erkrank|\b(ill|illness|sick|rash|fever)\b|発症|发病")
CONFIRMED = Words(r"confirm|diagnos|bestatig|announc|publi|tested|result|確定|确诊")
NO_CASE_DATE = Words(
    BIRTH.pattern
    + r"|dea[dt]|died|deceas|deces|\btod|obito|muerte|outcome|discharg|releas|recover|recuper|modif"
    r"|updat|extract|export|vacc|impf|travel"
)
PERSONAL = Words(
    r"\b(outcome|status|occupation|symptoms?|surname|(first|last|full|patient) ?name|address"
    r"|phone|dob|birth|infector|infected by|generation|cluster|nationality|hospitali[sz]ed)\b"
)
PLACE = Words(
    rf"\b({_PLACE}|residen\w*|wohnort|village|ward|chiefdom|parish|zip|postcode|municip|uf|adm\d)\b"
    "|都道府県|居住地|省|市|区"
)
VAGUE_PLACE = Words(r"\b(location|place|area|geo|zone|residen\w*|ort|state|zip|postcode)\b")
OTHER_PLACE = Words(
    r"birth|travel|infect|expos|origin|visit|contact|work|school|hospital|death|health st|address"
    r"|street|nation|citizen|\b(lat|lon|long|latitude|longitude|resolution|type)\b"
)
OUTCOME = Words("recovered|deceased|dead|died|alive|released|isolated|stable|critical", whole=True)
IMPORTED = Words("^import")
YES = Words("1|y|yes|true|t|ja|oui|si|sim|да|import(ed|iert|ado|e)?|travel", whole=True)
NO = Words("0|n|no|false|f|nein|non|nao|нет|local(e|ly)?(acquired)?|autochthonous|", whole=True)

HOME = Words(r"home|origin|residen|wohn|woon|domicil|\b(from|source|von|o|orig|origen|res)\b|^h ")
WORK = Words(
    r"\bwork(place)?\b|\bdest|arbeitsort|\bwerk|travail|trabajo|lavoro"
    r"|\b(to|target|nach|ziel|d|dclt)\b|^w "
)
FLOW = Words(
    r"commut|pendler|flow|flux|trips|workers|persons|people|weight|\b(count|value|n|anzahl)\b"
)
MODE = Words(r"\b(mode|method|means|transport|verkehrsmittel)\b")
COORDINATE = Words(r"\b(lat|latitude|lon|long|lng|longitude|x|y|pop|population|time)\b")
_OF_PLACE = "(?:geo|intpt|cent(?:er|re|roid))?"
LATITUDE = Words(f"{_OF_PLACE}(?:lat|latitude?|breite|breitengrad|широта)(?:dd|deg)?", whole=True)
LONGITUDE = Words(
    f"{_OF_PLACE}(?:lon|lng|long|longitude?|lange|langengrad|долгота)(?:dd|deg)?", whole=True
)
ALL_KINDS = Words(r"^(all|total|insgesamt|gesamt|ensemble)\b|\btotal$")
MARGIN = Words(r"margin|\bmoe\b|error|distance|\b(km|miles|minutes|share|percent)\b")

_HANGUL_TOTALS = "|".join(map(plain, ("합계", "총계", "전국")))  # `plain` decomposes syllables.
TOTAL = Words(
    "(grand|sub)?totale?s?(cases)?|sum(me|cases)?|(ins)?gesamt(summe|ergebnis)?|zusammen|overall"
    "|alle?(ages|regions|sexes)?|both(sexes)?|ensemble|всего|итого|всього|усього|разом"
    "|tota(al|lt|les|is)|ialt|yhteensa|razem|ogo[lł]em|celkem|spolu|osszesen|toplam|συνολο|jumlah"
    f"|[総总總合][数數計计]|[小]?計|全[国國体]|{_HANGUL_TOTALS}|المجموع|nationwide|(national|state)total",
    whole=True,
)
UNASSIGNED = Words(
    "unknown|unassigned|unallocated|notstated|unbekannt|nichterhoben|nichtermittelbar|inconnu"
    "|desconocido|неизвестно|невідомо|onbekend|ignorado|sindatos?|nonrenseigne|不明|不詳|未知",
    whole=True,
)
PLACEHOLDER = Words(
    r"\b(unknown|unassigned|unallocated|unspecified|undetermined|pending|missing|unbekannt\w*"
    r"|inconnue?|desconocid[oa]|ignorado|onbekend|uk[ej]+n[dt]+|okand|tuntematon|nieznan\w+)\b"
    r"|\bnot (yet )?(stated|known|reported|assigned)"
    r"|^(out of|outside|non ?residents?)\b|under investigation|to be (confirmed|determined)"
    r"|di definizione|\bfuori (regione|provincia)|調査中|[都道府県]外$|待明确|境外"
)

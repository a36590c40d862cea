"""The usual words of survey sheets, in English, Spanish, Portuguese, French, Russian, Kazakh,
Turkish, German and Chinese."""

import re
import unicodedata


def normalise(text: str) -> str:
    """Lower case, without accents or invisible marks, and with words set apart by one space."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)
    letters = unicodedata.normalize("NFKD", text.casefold())
    plain = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join(re.findall(r"[^\W_]+", plain))


class Words:
    """A set of words to look for. Chinese ones match inside a longer run of characters."""

    def __init__(self, spaced: str) -> None:
        self.words = frozenset(normalise(word) for word in spaced.split())
        self._chinese = [word for word in self.words if word >= "\u3400"]

    def is_all_of(self, text: str) -> bool:
        return normalise(text) in self.words

    def appear_in(self, text: str) -> bool:
        plain = normalise(text)
        return not self.words.isdisjoint(re.findall(r"[^\W\d]+", plain)) or any(
            w in plain for w in self._chinese
        )


AGE = Words(
    "age ages ageyears ageyrs agemonths agedays ageweeks edad idade alter возраст жас жасы yaş "
    "yaşı 年龄 年齡 月龄 日龄 周龄 岁数"
)
NOT_THE_AGE = Words("class group band category cat method clase grupo группа 组")
COUNT = Words(
    "count counts cyst cysts worm worms burden load parasite parasites egg eggs intensity "
    "abundance cystcount wormcount ncysts nworms quiste quistes gusanos vermes parasitos recuento "
    "conteo carga cistos kystes vers zysten würmer anzahl kist циста цисты цист кисты кист черви "
    "червей гельминты гельминтов паразиты паразитов количество саны "  # and in Chinese:
    "包囊 囊数 虫数 虫体 虫卵 数量 计数"
)
NOT_THE_COUNT = Words(
    "present presence log ln fertile viable size diameter radius id date type stage location site "
    "status species host hosts animal animals животных размер"
)
STATUS = Words("status result infected positive infection resultado positivo результат 结果 感染")
POSITIVE = Words("positive positives pos infected cases positivos положительных 阳性")
TESTED = Words("tested examined sampled total n examinados обследовано исследовано 检测 检查")
FREQUENCY = Words("frequency freq frequencies frecuencia fréquence häufigkeit частота 频数 频率")
HOSTS = Words("hosts animals sheep dogs animales ovejas perros животных овец собак голов 只数 头数")
NUMBER = Words("n no nr num number count numero cantidad число количество")

UNITS = {
    "years": Words(
        "y yr yrs year years ageyears ageyrs a año años ano anos an ans jahr jahre г год года годы "
        "годах лет л жыл yıl 岁 歲"
    ),
    "months": Words(
        "m mo mos mon mth mths mnth mnths month months agemonths mes meses mois monat monate м мес "
        "месяц месяца месяцев месяцы месяцах ай ay 月 个月 月龄"
    ),
    "weeks": Words(
        "w wk wks week weeks ageweeks sem semana semanas semaine semaines woche wochen нед неделя "
        "недели недель неделях апта hafta 周 周龄"
    ),
    "days": Words(
        "d day days agedays día días jour jours tag tage дн дни день дня дней днях сут суток күн "
        "gün 天 日 日龄"
    ),
}
YEARS_IN = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}

YES = Words(
    "yes y pos positive true t infected present sí positivo oui ja да пол положительный 阳性 是"
)
NO = Words(
    "no n neg negative false f uninfected absent negativo non nein нет отр отрицательный 阴性 否"
)

MISSING = frozenset(
    {"", "-", "--", "---", ".", "..", "...", "?", "??", "na", "n/a", "n.a.", "n.a", "nan", "<na>"}
    | {"nat", "null", "none", "#n/a", "nd", "n/d", "n.d.", "nr", "missing", "unknown", "unk"}
    | {"not recorded", "not counted", "no data", "s/d", "sin dato", "sin datos", "#n/d", "н/д"}
    | {"#н/д", "нд", "нет данных", "缺失", "未知", "不详"}
)
SUMMARY = Words(
    "total totals subtotal sum mean average avg median min max minimum maximum sd stdev overall "
    "totales suma promedio media mediana soma somme moyenne summe gesamt mittelwert toplam итого "
    "итог всего сумма среднее барлығы 合计 总计 小计 总数 平均"
)
MONTH_NAMES = Words(
    "jan feb mar apr may jun jul aug sep sept oct nov dec january february march april june july "
    "august september october november december ene abr ago dic fev mai set out dez janv févr okt "
    "mrz янв фев февр мар апр май мая июн июл авг сен сент окт ноя нояб дек"
)

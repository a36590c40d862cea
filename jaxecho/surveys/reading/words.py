"""The usual words of survey sheets, in English, Spanish, Portuguese, French, Russian, Kazakh,
Turkish, German, Italian and Chinese. They are model-translated."""

import functools
import operator
import re
import unicodedata


@functools.lru_cache(maxsize=4096)
def normalise(text: str) -> str:
    """Lower case, without accents or invisible marks, and with words set apart by one space."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)
    decomposed = unicodedata.normalize("NFKD", text.casefold())
    plain = "".join(char for char in decomposed if unicodedata.category(char) not in ("Mn", "Cf"))
    return " ".join(re.findall(r"[^\W_]+", plain))


class Words:
    """A set of words to look for.

    Chinese ones match inside a longer run of characters, and one that ends in * with any ending.
    """

    def __init__(self, spaced: str) -> None:
        self.spaced = spaced
        self.words = frozenset(normalise(word) for word in spaced.split())
        self._stems = tuple(normalise(word) for word in spaced.split() if word.endswith("*"))
        self._chinese = [word for word in self.words if word >= "\u3400"]

    def __or__(self, other: "Words") -> "Words":
        return _union(self.spaced, other.spaced)

    def match_whole(self, text: str) -> bool:
        """Whether the whole text is one of these words."""
        plain = normalise(text)
        return plain in self.words or (plain.isalpha() and plain.startswith(self._stems))

    def appear_in(self, text: str) -> bool:
        plain = normalise(text)
        return any(
            word in self.words or word.startswith(self._stems)
            for word in re.findall(r"[^\W\d]+", plain)
        ) or any(word in plain for word in self._chinese)


@functools.cache
def _union(first: str, second: str) -> Words:
    return Words(f"{first} {second}")


AGE = Words(
    "age ages ageyears ageyrs agemonths agedays ageweeks edad idade età alter возраст жас жасы yaş "
    "yaşı 年龄 年齡 月龄 日龄 周龄 岁数"
)
NOT_THE_AGE = Words("class group band category cat method clase grupo группа 组")
COUNT = Words(
    "count counts cyst cysts worm worms burden load parasite parasites egg eggs intensity "
    "abundance hydatid hydatids epg cystcount wormcount ncysts nworms quiste quistes gusanos vermes"
    " parasitos recuento conteo carga cistos kystes vers zysten würmer anzahl kist циста цисты "
    "цист кисты кист черви червей гельминты гельминтов паразиты паразитов количество саны "
    "包囊 囊数 虫数 虫体 虫卵 数量 计数"
)
CYSTS = Words("cyst cysts hydatids quiste quistes cistos kystes zysten цист кист кисты 包囊")
NOT_THE_COUNT = Words(
    "present presence log ln fertile viable size diameter radius id date type stage location site "
    "status species host hosts animal animals животных размер weight mass length score condemned"
)
STATUS = Words(
    "status result infected positive infection seropositive serostatus resultado positivo résultat "
    "ergebnis befund sonuç результат нәтиже 结果 感染"
)
POSITIVE = Words(
    "positive positives pos npos infected cases seropositive seropositives seropos positivos"
    " positivas infectados infectadas positifs positives infestés infectés positiv infiziert"
    " pozitif enfekte положительных положительные заражено зараженных инвазировано оң 阳性 感染数"
    " positivi positifs infetti infested infestados parasitados affected afectados afetados"
    " atteints befallen поражено пораженных выявлено casos cas fälle casi случаев 病例 患病"
)
CONDEMNED = Words(
    "condemn* rejected rejections seized decomis* comisos condenad* saisi* beanstand* sequestr* "
    "imha выбраков* забраков* конфиск* 废弃"
)
CASES = CONDEMNED | Words("cases casos cas fälle casi случаев 病例")
"""Numbers that may be the positives, but that may as well have another cause or host."""
NEGATIVE = Words(
    "negative negatives neg nneg uninfected seronegative seronegatives seroneg negativos negativas "
    "négatifs negativ negatif отрицательных отрицательные теріс 阴性"
)
EXAMINED = Words(
    "tested examined sampled inspected slaughtered screened examinados examinadas muestreados "
    "analizados inspeccionados faenados testados examinés testés inspectés untersucht getestet "
    "muayene incelenen обследовано исследовано зерттелген 检测 检查 调查 "
    "killed throughput kill faena faenadas sacrificad* beneficiad* abatid* inspecionad* "
    "muestreadas analizadas inspeccionadas examinées abattus abattues geschlachtet schlachtungen "
    "esaminat* macellat* kesilen убито забито осмотрено 屠宰 检疫"
)
NOT_THE_EXAMINED = Words("date by year month fecha por дата")
WITH = Words("with con com avec mit")
TESTED = EXAMINED | Words("total tot n ntot sample samples всего 总数")
SIZE = Words("size denominator trials muestra effectif выборка 样本")
PERCENT = Words(
    "percent percentage pct prevalence seroprevalence prev proportion rate prevalencia porcentaje "
    "prévalence prävalenz prevalans процент экстенсивность 率 "
    "percentagem porcentagem pourcentage prozent percentuale prevalenza yüzde tasa taxa taux oranı "
    "positivity positividad пораженность зараженность доля share 百分"
)
FREQUENCY = Words("frequency freq frequencies frecuencia fréquence häufigkeit частота 频数 频率")
HOSTS = Words("hosts animals sheep dogs animales ovejas perros животных овец собак голов 只数 头数")
NUMBER = Words("n no nr num number count numero cantidad число количество")
HOUSEHOLD = Words(
    "flock herd household farm owned kept owner village rebaño hogar predio troupeau herde стадо "
    "отара хозяйство 户 群"
)
IDENTITY = Words(
    "id tag eartag animal dog host individual identifier caravana crotal номер 编号 耳标"
)
NOT_AN_IDENTITY = HOUSEHOLD | Words("study site area region age species type sex weight group")
ORGANS = Words(
    "liver livers lung lungs spleen kidney kidneys heart hepatic pulmonary hígado pulmón pulmones "
    "bazo fígado pulmão foie poumon poumons leber lunge karaciğer akciğer печень печени легкие "
    "легких селезенка бауыр өкпе 肝 肺 脾"
)
ORGAN = Words("organ organs tissue órgano órgão organe орган 器官 脏器")
SPECIES = Words(
    "host species animal especie espèce hospedador hôte wirt tierart specie вид tür "
    "宿主 物种 动物 畜种"
)

LOWER = Words("min minimum from lower low start lo desde de von от 下限")
UPPER = Words("max maximum to upper high end hi hasta bis до 上限")
UNIT = Words("unit units unidad unidade unité einheit birim единица единицы 单位")
BIRTH = Words(
    "birth born dob birthdate nacimiento nascimento naissance geburt doğum рождения туған 出生"
)
DATE = Words(
    "date sampled sampling slaughter slaughtered examined fecha data datum tarih дата күні 日期"
)
TEETH = Words(
    "teeth tooth toothed dentition incisors incisor diente dientes dentición dente dentes dents"
    " dent zähne diş зубы зубов зуба тіс 齿 牙"
)

YEAR = Words(
    "year yr año ano année anno jahr yıl год жыл 年份 年度 date fecha datum tarih дата 日期"
)
PERIOD = Words(
    "period periods years time when season fy periodo période zeitraum temporada campaña gestión "
    "campagne dönem период годы 时间 年月 年"
)
OCCASION = Words("round visit phase wave occasion ronda visita fase этап")
MONTH = Words("month mon mes mês mois monat mese ay месяц ай 月份 月")
QUARTER = Words("quarter qtr q trimestre trim t quartal çeyrek квартал кв тоқсан 季度")
WEEK = Words("week wk w semana semaine woche kw неделя")
HALF_YEAR = Words("half h semester semestre sem s halbjahr полугодие")
TEST = Words(
    "test method assay diagnostic technique prueba método técnica teste méthode метод тест 方法"
)
TEST_NAMES = Words("elisa pcr copro* arecolin* purg* ultraso* necrops* ифа пцр")
DOSING = Words(
    "dosing dose dosed treatment treated deworming round dosificación tratamiento desparasitación "
    "驱虫"
)
MEAN = Words("mean average avg abundance media promedio moyenne mittel среднее 平均")
PER_INFECTED = Words("intensity infected positive intensidad intensité интенсивность 强度")
DOG = Words(
    "dog dogs canine canines perro perros canino caninos cão cães chien chiens hund hunde köpek "
    "собака собаки ит иттер 犬 狗 cane cani canina caninas köpekler собак 家犬"
)
SHEEP = Words(
    "sheep ovine ewe ewes lamb lambs oveja ovejas ovino ovinos ovelha ovelhas mouton moutons ovin "
    "ovins schaf schafe koyun овца овцы қой 绵羊 羊 ovinas ovina ovini pecora pecore овец"
)
YOUNG_SHEEP = Words(
    "lamb lambs hogget hoggets cordero* cordera* borrego* borrega* cordeiro* agneau* agnelle* lamm "
    "lämmer agnello agnelli kuzu* ягнята ягнят ягненок қозы 羔羊"
)
YOUNG = YOUNG_SHEEP | Words("young juvenile* joven jóvenes jovens jeunes jung* молодняк 幼")
ADULT_SHEEP = Words(
    "ewe ewes ram rams wether wethers mutton carnero* capón capones brebis bélier* mutterschaf* "
    "овцематки бараны 母羊 成年羊"
)
SHEEP |= YOUNG_SHEEP | ADULT_SHEEP
OTHER_HOSTS = Words(
    "cattle cows bovine* goats goat caprine* pigs swine camels yaks bovinos caprinos cabras "
    "porcinos bovins caprins rinder ziegen крс козы 牛 山羊"
)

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
UNIT_NAMES = functools.reduce(operator.or_, UNITS.values())
UNITS_PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}

ANIMALS = HOSTS | DOG | SHEEP

YES = Words(
    "yes y p pos positive true t infected present seropositive sí s sim positivo positiva infectado"
    " infectada presente oui positif ja positiv evet var pozitif да пол полож положительный"
    " положительно положительная есть иә оң бар 阳性 陽性 阳 是 有"
)
NO = Words(
    "no n neg negative false f uninfected absent seronegative não negativo negativa ausente non"
    " négatif nein negativ hayır yok нет отр отриц отрицательный отрицательно отрицательная жоқ"
    " теріс 阴性 陰性 阴 否 无 無"
)
NOTHING = Words("none nil nill zero ninguno ninguna nada nenhum aucun néant keine kein")
WITHOUT = Words("without sin sem sans ohne без")
DETECTED = Words("found seen detected visible lesions")

MISSING = frozenset(
    {"", "-", "--", "---", "/", ".", "..", "...", "?", "??"}
    | {"na", "n/a", "n.a.", "n.a", "nan", "<na>"}
    | {"nat", "null", "#n/a", "nd", "n/d", "n.d.", "nr", "missing", "unknown", "unk"}
    | {"not recorded", "not counted", "no data", "s/d", "sin dato", "sin datos", "#n/d", "н/д"}
    | {"#н/д", "нд", "нет данных", "缺失", "未知", "不详"}
    | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}  # Stata's kinds of missing
)
TOTAL = Words(
    "total totals subtotal subtotals sum overall totales subtotales totais totale totali totaux "
    "suma soma somme summe zwischensumme gesamt* insgesamt zusammen toplam итого итог всего сумма "
    "барлығы жиыны 合计 总计 小计 总数 共计 累计"
)
ALL = Words(
    "all both any mixed combined pooled whole todos todas ambos ambas tous toutes ensemble alle "
    "beide tutti tutte tüm hepsi все оба 全部 全县 全省 全区"
)
STATISTIC = Words(
    "mean average avg median min max minimum maximum sd stdev promedio media mediana moyenne "
    "mittelwert ortalama среднее 平均"
)
SUMMARY = TOTAL | STATISTIC
ALL_OR_TOTAL = ALL | TOTAL
PROVISIONAL = Words(
    "provisional* preliminar* revised corrected provisori* provisoire* révisé* revisad* vorläufig* "
    "предварит* уточн* 初步 修订"
)
FLOCKS = Words(
    "flocks herds farms households villages predios establecimientos rebaños majadas rebanhos "
    "troupeaux élevages herden betriebe allevamenti хозяйств отар 场数 户数 群数"
)
WEIGHT_OR_MONEY = Words(
    "kg kgs kilo* tonnes tons toneladas lb lbs weight peso pesos poids gewicht cost costs loss "
    "losses pérdida* perte* usd eur кг тонн руб тенге ущерб 公斤 千克 吨"
)
PLACE = Words(
    "place district county region province village town township commune municipality area zone "
    "site locality location community abattoir slaughterhouse distrito provincia comuna municipio "
    "departamento localidad comunidad aldea pueblo paraje zona matadero aldeia região dorf kreis "
    "bezirk gemeinde ort köy ilçe район область село аул деревня поселок округ аудан 县 乡 村 地区"
)
ECHINOCOCCUS = Words(
    "hydat* hidat* idatid* echino* equinoco* ekinoko* granulosus ce эхинокок* 包虫 棘球"
)
OTHER_DISEASES = Words(
    "fluke* fasciol* distom* dicrocoel* cysticerc* cisticerc* tenuicollis hydatigena taenia ovis "
    "coenur* sarcocyst* toxo* pneumon* neumon* pleur* tubercul* tb abscess* absceso* brucel* "
    "douve* leberegel фасциол* цистицерк* дикроцел* ценур* туберкул* 吸虫 囊尾蚴"
)
DISEASE = Words(
    "disease* condition* diagnosis cause reason lesion* pathology pathogen parasite finding* "
    "enfermedad* causa motivo patología doença maladie* motif krankheit* malattia hastalık "
    "болезнь заболевание диагноз причина 疾病 病种 病名"
)
PEOPLE = Words(
    "human* people person* patient* children hospital* surgical humain* pacientes menschen umani "
    "insan людей человек* населен* 人间 病人 患者 人群"
)
HUMAN_HOSTS = PEOPLE | Words("child schoolchildren escolares niño* niña* 儿童 学生 居民")
POPULATION = Words(
    "population pop inhabitants residents población habitantes população habitants einwohner "
    "bevölkerung popolazione nüfus населен* 人口"
)
MONTHS = (
    Words("jan january ene enero janeiro janv janvier januar gen gennaio ocak янв январ*"),
    Words("feb february febrero fev fevereiro févr février februar febbraio şubat фев феврал*"),
    Words("mar march marzo março mars märz mär mrz mart мар март марта"),
    Words("apr april abr abril avr avril aprile nisan апр апрел*"),
    Words("may mayo mai maio mag maggio mayıs май мая"),
    Words("jun june junio junho juin juni giu giugno haziran июн июнь июня"),
    Words("jul july julio julho juil juillet juli lug luglio temmuz июл июль июля"),
    Words("aug august ago agosto août ağustos авг август*"),
    Words(
        "sep sept september septiembre setiembre set setembro septembre settembre eylül сен "
        "сент сентябр*"
    ),
    Words("oct october octubre out outubro octobre okt oktober ott ottobre ekim окт октябр*"),
    Words("nov november noviembre novembro novembre kasım ноя нояб ноябр*"),
    Words("dec december dic diciembre dez dezembro décembre dezember dicembre aralık дек декабр*"),
)
MONTH_NAMES = functools.reduce(operator.or_, MONTHS) | Words("февр")

_OF_HEADERS = AGE | COUNT | STATUS | POSITIVE | TESTED | FREQUENCY | ORGANS | YEAR | SPECIES
_VOCABULARY = _OF_HEADERS | SUMMARY | YES | NO | DOG | SHEEP | UNIT_NAMES


def says_cumulative(text: str) -> bool:
    phrases = r"cumul|kumul|\bytd\b|\bto date\b|running total|нарастающ|с начала года|累计"
    return re.search(phrases, normalise(text)) is not None


def says_of_which(text: str) -> bool:
    phrases = (
        r"(?:of which|of whom|including|incl|de l[oa]s cuales|d[oa]s quais|dont|davon|darunter"
        r"|di cui|в т ч|в том числе|из них)\b|其中"
    )
    return re.match(phrases, normalise(text)) is not None


def known_foreign_words(text: str) -> int:
    """How many different words of `text` need more than ASCII, and are known here."""
    foreign = {word for word in re.findall(r"[^\W\d_]+", text) if not word.isascii()}
    return sum(_VOCABULARY.appear_in(word) for word in foreign if len(word) > 1 or word >= "\u3400")

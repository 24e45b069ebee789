import chardet from "chardet"
import iconv from "iconv-lite"

const WESTERN = [
  "àâæçéèêëîïôœùûüÿ",
  "äöüßé",
  "áéíóúüñºª",
  "áàâãçéêíóôõúºª",
  "àèéìòù",
  "àçèéíïòóúü",
  "æøåé",
  "åäöéšž",
  "ëïéèöü",
]
const CENTRAL = ["ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž", "äöüß"]
const ICELANDIC = "áðéíóúýþæö"

/** A word that is spelled with the letters of one of these alphabets, besides ASCII's. */
const latin = (alphabets: ReadonlyArray<string>): RegExp =>
  new RegExp(`^(?:${alphabets.map((letters) => `[a-z${letters}]+`).join("|")})$`, "iu")

const CYRILLIC = /^[а-яёєіїґўјљњћђџ]+$/iu

/** A lone wide character inside a Latin word is an accented letter that has swallowed its neighbour. */
const wide = (range: string): RegExp =>
  new RegExp(`^(?!.*(?:[a-z][${range}](?![${range}])|(?<![${range}])[${range}][a-z]))[a-z${range}]+$`, "iu")

const JAPANESE = wide("\u3040-\u30ff\u4e00-\u9fff々Ａ-ｚ")
const CHINESE = wide("\u4e00-\u9fff")

/** The code pages that are tried, each with what a word in it looks like. */
const CODE_PAGES: ReadonlyArray<readonly [name: string, word: RegExp]> = [
  ["windows-1252", latin([...WESTERN, ICELANDIC, "µ"])],
  ["windows-1250", latin(CENTRAL)],
  ["iso-8859-2", latin(CENTRAL)],
  ["windows-1254", latin(["çğıİöşüâî"])],
  ["windows-1257", latin(["ąčęėįšųūž", "āčēģīķļņšūž", "äöõüšž"])],
  ["macintosh", latin(WESTERN)],
  ["cp850", latin(WESTERN)],
  ["windows-1251", CYRILLIC],
  ["koi8-r", CYRILLIC],
  ["cp866", CYRILLIC],
  ["windows-1253", /^(?:(?!ς.)\p{sc=Greek})+$/u],
  ["windows-1255", /^(?:(?![ךםןףץ].)[א-ת])+$/u],
  ["windows-1256", /^[\u0621-\u06d2]+$/u],
  ["shift_jis", JAPANESE],
  ["euc-jp", JAPANESE],
  ["gb18030", CHINESE],
  ["big5", CHINESE],
  ["euc-kr", wide("가-힣")],
]

/** chardet's names for code pages that agree with ours in their letters. */
const ALIASES: Readonly<Record<string, string>> = {
  "iso-8859-1": "windows-1252",
  "iso-8859-7": "windows-1253",
  "iso-8859-8": "windows-1255",
  "iso-8859-9": "windows-1254",
}

/** Signs that are no part of ordinary text, or not where they stand. */
const STRAY_SIGN =
  /[^\p{L}\p{ASCII}€£¥¢§©®™°±²³·•×÷¼½¾«»‘’‚“”„–—…¡¿´№\u00a0\u00ad\u3000-\u303f・！-～،؟]|\p{L}[€£¥¢§©®™°±²³•×÷¼½¾«»‚“”„¡¿]\p{L}|[‘‚„¡¿](?![\p{L}\d¡¿])|(?<![ a-z])…\p{Ll}|\p{L}[£¥¢§¼½¾‚„¡¿]|[£¥¢§¼½¾™]\p{L}|(?<![mt\d])[²³]/gu
const ODD_CASE = /\p{Ll}(?!\p{ASCII})\p{Lu}|(?!\p{ASCII})\p{Ll}\p{Lu}(?<!ß.)|\p{Lu}\p{Lu}(?!ß)\p{Ll}/u
/** Western words seldom have three accented letters in a row, but a Cyrillic or Greek word misread has little else. */
const ALL_ACCENTS = /(?:(?!\p{ASCII})\p{sc=Latin}){4}|^(?:(?!\p{ASCII})\p{sc=Latin}){3}$/u

/** How much of a text could not have been meant. */
function oddities(text: string, word: RegExp): number {
  const words = (text.match(/\p{L}+/gu) ?? []).filter((found) => /\P{ASCII}/u.test(found))
  const odd = words.filter((found) => !word.test(found) || ODD_CASE.test(found) || ALL_ACCENTS.test(found))
  // A wide character stands for two bytes, each of which another code page would be blamed for.
  const letters = odd
    .join("")
    .replace(/\p{ASCII}/gu, "")
    .replace(/[\u3040-\ud7ff]/g, "..")
  return letters.length + (text.match(STRAY_SIGN)?.length ?? 0)
}

export interface CodePageReading {
  readonly name: string
  /** The first word that is not ASCII, as this code page has it. */
  readonly example: string
}

/**
 * The code pages in which a sample makes the most sense; several if it cannot be told. chardet alone needs a few
 * sentences of prose, while a table may have three accented names, so it only breaks ties.
 */
export function likelyCodePages(sample: Buffer): Array<CodePageReading> {
  const readings = CODE_PAGES.map(([name, word]) => {
    const text = iconv.decode(sample, name)
    const example = /[a-zA-Z]{0,12}\P{ASCII}[^\s,;|"]{0,12}/u.exec(text)?.[0] ?? ""
    return { name, text, example, oddities: oddities(text, word) }
  })
  const fewest = Math.min(...readings.map((reading) => reading.oddities))
  const best = readings.filter((reading) => reading.oddities === fewest)
  const distinct = best.filter(({ text }, index) => best.findIndex((other) => other.text === text) === index)
  const [first] = distinct
  // By far the most common wins a tie, unless it needs the letters that Turkish text turns into.
  if (first?.name === "windows-1252" && !/[ðþý]/i.test(first.text)) return [first]
  if (distinct.length === 1) return distinct
  const [winner, runnerUp] = chardet.analyse(sample).flatMap(({ name, confidence }) => {
    const reading = distinct.find((known) => known.name === (ALIASES[name.toLowerCase()] ?? name.toLowerCase()))
    return reading === undefined ? [] : [{ reading, confidence }]
  })
  return winner && winner.confidence >= Math.max(runnerUp?.confidence ?? 0, 10) + 10 ? [winner.reading] : distinct
}

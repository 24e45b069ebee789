/** How programs and servers spell the failure with which they break off their output. */

/** Only tags that start error pages, since a header may have names such as `<DATE>`. */
export const MARKUP =
  /^\s*<(?:!doctype|!--|\?xml|(?:html|head|body|h1|div|pre|br|meta|script|style|error)(?:\s+[\w/]|\/?>(?![,;\t|])))/i

/** The start of a program's message. */
export const ERROR_MESSAGE = /^(?:psql: |\w*(?:error|exception)(?::| \d)|fatal(?: error)?:|ORA-\d+:|<b>fatal error)/i

/** A page goes on for many lines, and some of them may have as many delimiters as a row. */
export const PAGE_START = /^<(?:!doctype html|html[\s>])/i

const OTHER_FAILURES = [
  /^\{\s*"(?:errors?|error_?(?:message|code|description)|message|detail|exception)"\s*:/i,
  /^(?:Traceback \(most recent|Exception in thread|(?:\w+\.)+\w*(?:Error|Exception)\b|(?:PHP )?(?:Warning|Fatal error|Parse error): |Msg \d+, Level|SQLSTATE\[|curl: \(\d)/,
  /^(?:HTTP\/[\d.]+ )?(?:[45]\d\d:? )?(?:internal server error|bad gateway|service (?:temporarily )?unavailable|gateway time-?out|too many requests|rate limit exceeded|access denied|upstream (?:connect error|request timeout)|an? (?:\w+ )?error (?:has )?occurred)\b/i,
]

export const isErrorText = (line: string): boolean =>
  MARKUP.test(line) || ERROR_MESSAGE.test(line) || OTHER_FAILURES.some((pattern) => pattern.test(line))

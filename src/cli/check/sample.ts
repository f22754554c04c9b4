// Reads some of a store's live records, and says whether this secret and serializer open them.
import type * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import { type Format, tryDecode } from "../../format/format.js"
import { SessionDataError, type SessionStoreError } from "../../session/SessionError.js"
import type { SafeDriver } from "../../driver/call.js"
import { countPrefix } from "../../records/records.js"
import { failed, type Finding, note, ok } from "./finding.js"

/** The most records that are read. */
export const sampleSize = 100

// A table that was never swept may hold millions of expired rows before its first live one.
const maxBatches = 200

/** The text of the first live records that a driver lists. */
export const sampleOf = (
  list: NonNullable<SafeDriver["list"]>,
  now: number
): Effect.Effect<Array<string>, SessionStoreError> =>
  list(undefined).pipe(
    Stream.take(maxBatches),
    Stream.flatMap(Stream.fromIterable),
    Stream.filter(([, { expiresAt }]) => expiresAt > now),
    Stream.map(([, { text }]) => text),
    Stream.filter((text) => !text.startsWith(countPrefix)),
    Stream.take(sampleSize),
    Stream.runCollect
  )

const otherSecret = {
  ours: "Use the server's SESSION_SECRET, SESSION_SECRET_FALLBACKS and SESSION_NAMESPACE.",
  django: "Set SESSION_SECRET to Django's SECRET_KEY, and SESSION_SECRET_FALLBACKS to its SECRET_KEY_FALLBACKS."
}

const otherSerializer = {
  ours: "Use the server's SESSION_SERIALIZER and SESSION_MAX_SIZE.",
  django: "Check Django's SESSION_SERIALIZER, and SESSION_MAX_SIZE."
}

/** Opens each text, and reports how they fared. There is at least one. */
export const judge = (step: string, texts: ReadonlyArray<string>, format: Format, django: boolean): Array<Finding> => {
  const whose = django ? "django" : "ours"
  const results = texts.map((text) => tryDecode(format, text))
  const undecoded = results.filter((result) => result instanceof SessionDataError)
  const unsigned = results.filter((result) => result === undefined).length
  const opened = results.flatMap((result) => (result === undefined || result instanceof SessionDataError ? [] : result))
  const stale = opened.filter(({ stale }) => stale).length
  const of = (count: number): string => `${count} of ${texts.length}`

  const findings: Array<Finding> = []
  if (opened.length > 0) findings.push(ok(step, `${of(opened.length)} opened.`))
  if (stale > 0) {
    findings.push(
      note(
        step,
        `${of(stale)} opened only with a fallback, with the secret in its other spacing, or as another SESSION_ENCRYPT wrote them.`
      )
    )
  }
  if (undecoded[0] !== undefined) {
    const why = `${undecoded[0].message} ${otherSerializer[whose]}`
    findings.push(failed(step, `${of(undecoded.length)} could not be decoded: ${why}`))
  }
  if (unsigned === texts.length) {
    findings.push(failed(step, `${of(unsigned)} had another secret's signature. ${otherSecret[whose]}`))
  } else if (unsigned > 0) {
    const why = "That is as it should be after a change of secret, or in a store that namespaces share."
    findings.push(note(step, `${of(unsigned)} had another secret's signature. ${why}`))
  }
  return findings
}

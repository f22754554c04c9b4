// Reads some of a store's live records, and says whether this secret and serializer open them.
import type * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import { isEncrypted } from "../../format/encryption.js"
import { tryDecode } from "../../format/format.js"
import { SessionDataError, type SessionStoreError } from "../../session/SessionError.js"
import type { SafeDriver } from "../../driver/call.js"
import { countPrefix, isOpened } from "../../records/records.js"
import type { Settings } from "../../settings/settings.js"
import { inCookies, standard } from "../../store/preset.js"
import type { Store } from "../../store/service.js"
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

/**
 * Opens a text with the format that writes its form, plain or encrypted. The store's own format calls the other form
 * stale, which could not be told from the use of a fallback secret.
 */
const openInItsForm = ({ records, settings, site }: Store, text: string): ReturnType<typeof tryDecode> => {
  if (site !== undefined) return tryDecode(records.format, text)
  const preset = records.driver === undefined ? inCookies : standard
  return tryDecode(preset.format({ ...settings, encrypt: isEncrypted(text) }), text)
}

/** What it means that some sessions, counted in `share`, are not in the form that `encrypt` writes. */
const inOtherForm = (step: string, share: string, encrypt: Settings["encrypt"]): Finding => {
  if (!encrypt) {
    return note(step, `${share} had been encrypted, but encrypt is false. Use the server's SESSION_ENCRYPT.`)
  }
  const plain = `${share} had no encryption`
  return encrypt === "required"
    ? failed(step, `${plain}, and cannot be read while encrypt is "required". Set it to true until they have expired.`)
    : note(step, `${plain}. Setting encrypt to "required" before they are used again or expire would end them.`)
}

/** Opens each text, and reports how they fared. There is at least one. */
export const judge = (step: string, texts: ReadonlyArray<string>, store: Store): Array<Finding> => {
  const whose = store.site === undefined ? "ours" : "django"
  const { encrypt } = store.settings
  const results = texts.map((text) => ({
    result: openInItsForm(store, text),
    isOtherForm: isEncrypted(text) !== Boolean(encrypt)
  }))
  const undecoded = results.map(({ result }) => result).filter((result) => result instanceof SessionDataError)
  const unsigned = results.filter(({ result }) => result === undefined).length
  const decoded = results.flatMap(({ isOtherForm, result }) => (isOpened(result) ? { ...result, isOtherForm } : []))
  const otherForm = decoded.filter(({ isOtherForm }) => isOtherForm).length
  const opened = decoded.filter(({ isOtherForm }) => !isOtherForm || encrypt !== "required")
  const stale = opened.filter(({ stale }) => stale).length
  const of = (count: number): string => `${count} of ${texts.length}`

  const findings: Array<Finding> = []
  if (opened.length > 0) findings.push(ok(step, `${of(opened.length)} opened.`))
  if (stale > 0) {
    findings.push(note(step, `${of(stale)} opened only with a fallback, or with the secret in its other spacing.`))
  }
  if (otherForm > 0) findings.push(inOtherForm(step, of(otherForm), encrypt))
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

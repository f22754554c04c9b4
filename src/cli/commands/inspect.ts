// Decodes a session for a person to read, given its key or the text that a store or a cookie holds.
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Predicate from "#effect/Predicate"
import { isAscii } from "node:buffer"
import { cookieFormat, readPayload, recordFormat, splitLegacy } from "../../django/formats.js"
import { converter } from "../../django/python/pyValues.js"
import { resolveSite } from "../../settings/djangoSite.js"
import { toCodec } from "../../format/codec.js"
import { isEncrypted } from "../../format/encryption.js"
import { type Format, tryDecode } from "../../format/format.js"
import { unpack } from "../../format/seal.js"
import * as Serializer from "../../format/Serializer.js"
import { splitSigned } from "../../format/signing.js"
import { attempt, badData } from "../../session/refusals.js"
import { names } from "../../session/reserved.js"
import { type SessionConfigError, SessionDataError, type SessionError } from "../../session/SessionError.js"
import type { SessionData } from "../../session/value.js"
import { fromConfig } from "../../settings/reading.js"
import { resolveSettings } from "../../settings/settings.js"
import { inCookies, standard } from "../../store/preset.js"
import { isLive } from "../../commit/load.js"
import { Store } from "../../store/service.js"
import * as SessionStore from "../../store/SessionStore.js"
import { CommandError, quietly } from "../output.js"

/** Stored text, decoded as far as the secret allows. */
export interface Inspected {
  readonly signature: "valid" | "invalid" | "not checked"
  /** Present when the text is not a session. */
  readonly note?: string
  readonly data: unknown
}

const limit = 16 * 1024 * 1024

const isMarker = (data: unknown): boolean => Predicate.hasProperty(data, names.moved)

const marker = "the marker that a rotated key leaves for a few minutes. Its session has moved to a new key."

const dataIn = (format: Format, text: string): SessionData | undefined => {
  const opened = tryDecode(format, text)
  return opened instanceof SessionDataError ? undefined : opened?.data
}

const readUnchecked = (text: string): unknown => {
  const signed = splitSigned(text, false)
  const bytes = signed ? unpack(signed, limit) : splitLegacy(text)?.[1]
  if (bytes === undefined) {
    const problem = isEncrypted(text)
      ? "is encrypted. Set SESSION_SECRET to the secret that made it."
      : "text is in no known format."
    throw badData("Invalid", [], problem)
  }
  // Django's JSON is ASCII, and may hold numbers that `JSON.parse` rounds or refuses.
  return bytes[0] === 0x80 || (bytes[0] === 0x7b && isAscii(bytes))
    ? converter({ local: undefined, rich: true, limit }).toValue(readPayload(bytes))
    : toCodec(Serializer.rich()).decode(bytes.toString())
}

/** Every signed format under this secret: our records and cookies, then Django's. */
const signedFormats: Effect.Effect<Array<Format>, SessionConfigError> = Effect.gen(function* () {
  const site = yield* resolveSite({ legacy: true })
  const django = yield* resolveSettings({ encrypt: false }, "Django")
  // A Django secret may be too short for our own formats, which are then left out.
  const settings = yield* Effect.option(resolveSettings({ serializer: Serializer.rich(), encrypt: false }, "Standard"))
  const ours = Option.toArray(settings).flatMap((settings) => [standard.format(settings), inCookies.format(settings)])
  return [...ours, cookieFormat(site, django), recordFormat(site, django)]
})

const decodeText = (text: string): Effect.Effect<Inspected, SessionError | SessionConfigError> =>
  Effect.gen(function* () {
    const hasSecret = (yield* fromConfig("SESSION_SECRET")) !== undefined
    // The server uses only one of these formats, so warnings about the settings of the others would mislead.
    const formats = hasSecret ? yield* quietly(signedFormats) : []
    const data = formats.map((format) => dataIn(format, text)).find((data) => data !== undefined)
    if (data !== undefined) return { signature: "valid", data }
    return { signature: hasSecret ? "invalid" : "not checked", data: yield* attempt(() => readUnchecked(text)) }
  })

/** Decodes a row, file or cookie of ours or Django's, checking it if `SESSION_SECRET` is set. */
export const inspectText = (input: string): Effect.Effect<Inspected, SessionError | SessionConfigError> => {
  // Redis, memcached and files put the expiry time in front of the text.
  const text = input.trim().replace(/^\d+:(?=v1\.|[^:]*:[^:]*:)/, "")
  return Effect.map(decodeText(text), ({ data, signature }) =>
    isMarker(data) ? { signature, note: `This is no session, but ${marker}`, data } : { signature, data }
  )
}

/** Finds the live session under a key. */
export const inspectKey = (
  key: string
): Effect.Effect<unknown, SessionError | CommandError, SessionStore.SessionStore> =>
  Effect.gen(function* () {
    const store = yield* Store
    const missing = new CommandError({ message: "No live session has that key." })
    const found = yield* quietly(store.records.get(key))
    if (found === undefined || !isLive(store, found)) return yield* missing
    if (found._tag === "Unreadable") {
      const message = "The session exists, but could not be read. Give its key to `effect-session check` to see why."
      return yield* new CommandError({ message })
    }
    if (found._tag === "Moved" || isMarker(found.data)) {
      return yield* new CommandError({ message: `That key holds no session, but ${marker}` })
    }
    // The settings may end a session before its record does.
    if (!(yield* SessionStore.exists(key))) return yield* missing
    return { expiresAt: new Date(found.record.expiresAt), data: found.data }
  })

/** Prints session data as JSON, spelling out the values that JSON lacks. */
export const toJson = (value: unknown): string =>
  JSON.stringify(
    value,
    (_, item: unknown) => {
      if (typeof item === "bigint" || (typeof item === "number" && !Number.isFinite(item))) return String(item)
      if (item instanceof Uint8Array) return Buffer.from(item).toString("hex")
      return item instanceof Map || item instanceof Set ? [...item] : item
    },
    2
  )

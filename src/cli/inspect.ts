// Decodes a session for a person to read, given its key or the text that a store or a cookie holds.
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { isAscii } from "node:buffer"
import { toCodec } from "../format/codec.js"
import { attempt, badData } from "../session/errors.js"
import type { SessionConfigError, SessionError } from "../session/SessionError.js"
import { tryDecode } from "../format/format.js"
import { unpack } from "../format/seal.js"
import * as Serializer from "../format/Serializer.js"
import { splitSigned } from "../format/signing.js"
import * as Django from "../django/Django.js"
import { readPayload, recordFormat, splitLegacy } from "../django/formats.js"
import { converter } from "../django/python/pyValues.js"
import { resolveSite } from "../django/site.js"
import * as CookieStore from "../engines/cookie/CookieStore.js"
import * as MemoryStore from "../engines/memory/MemoryStore.js"
import { fromConfig } from "../settings/config.js"
import { isOpened } from "../store/records.js"
import { type SessionStore, Store } from "../store/service.js"
import { resolveSettings } from "../settings/settings.js"
import { CommandError } from "./CommandError.js"

/** Stored text, decoded as far as the secret allows. */
export interface Inspected {
  readonly signature: "valid" | "invalid" | "not checked"
  readonly data: unknown
}

const limit = 16 * 1024 * 1024

const readUnchecked = (text: string): unknown => {
  const signed = splitSigned(text, false)
  const bytes = signed ? unpack(signed, limit) : splitLegacy(text)?.[1]
  if (bytes === undefined) {
    const problem = text.startsWith("v1.")
      ? "is encrypted. Set SESSION_SECRET to the secret that made it."
      : "text is in no known format."
    throw badData("Invalid", [], problem)
  }
  // Django's JSON is ASCII, and may hold numbers that `JSON.parse` rounds or refuses.
  return bytes[0] === 0x80 || (bytes[0] === 0x7b && isAscii(bytes))
    ? converter({ local: undefined, rich: true, limit }).toValue(readPayload(bytes))
    : toCodec(Serializer.rich()).decode(bytes.toString())
}

/** Decodes a row, file or cookie of ours or Django's, checking it if `SESSION_SECRET` is set. */
export const inspectText = (input: string): Effect.Effect<Inspected, SessionError | SessionConfigError> =>
  Effect.gen(function* () {
    // Redis, memcached and files put a deadline in front.
    const text = input.trim().replace(/^\d+:(?=[^:]*:[^:]*:)/, "")
    const secret = yield* fromConfig("SESSION_SECRET")
    if (secret !== undefined) {
      const rich = { serializer: Serializer.rich() }
      const legacy = { legacy: true }
      const layers = [MemoryStore.layer(rich), CookieStore.layer(rich), Django.layerSignedCookies(legacy)]
      const formats = yield* Effect.forEach(layers, (layer) =>
        Effect.option(
          Effect.provide(
            Effect.map(Store, ({ records }) => records.format),
            layer
          )
        )
      )
      const rows = recordFormat(yield* resolveSite(legacy), yield* resolveSettings({}, "Django"))
      const opened = [...formats.flatMap(Option.toArray), rows].map((format) => tryDecode(format, text)).find(isOpened)
      if (opened !== undefined) return { signature: "valid", data: opened.data }
    }
    return {
      signature: secret === undefined ? "not checked" : "invalid",
      data: yield* attempt(() => readUnchecked(text))
    }
  })

/** Finds the live session under a key. */
export const inspectKey = (key: string): Effect.Effect<unknown, SessionError | CommandError, SessionStore> =>
  Effect.gen(function* () {
    const store = yield* Store
    const stored = yield* store.load(key)
    if (stored === undefined) return yield* new CommandError({ message: "No live session has that key." })
    if (stored._tag === "Moved") {
      return yield* new CommandError({ message: "That key was rotated: its session has moved to a new one." })
    }
    if (stored._tag === "Unreadable") {
      return yield* new CommandError({ message: "The session exists, but could not be read." })
    }
    return { expiresAt: new Date(stored.record.expiresAt), data: stored.data }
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

import { BigDecimal, Duration, Effect, expect, it, Option, Redacted, Result, Schema, TestClock } from "#test/effect"
import { Session, SessionStore } from "effect-session"
import * as Django from "effect-session/Django"
import { createHash, createHmac } from "node:crypto"
import { readFileSync, utimesSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { authHash } from "../../src/auth/authHash.js"
import { cacheFormat } from "../../src/django/formats.js"
import { readPickle } from "../../src/django/python/pickleReader.js"
import recorded from "../fixtures/django-3.2.json"
import { scratch, secret } from "../support/engines.js"

const key = "k".repeat(32)
const payload = (text) => Buffer.from(text.split(":")[0], "base64url").toString()
const cache = cacheFormat({}, { limits: { size: 1e6 } })

/** Loads a file as Django left it, saves a change, and gives the file's text. */
const rewrite = (text, change, options) =>
  Effect.gen(function* () {
    const file = join(scratch(), `sessionid${key}`)
    writeFileSync(file, text)
    yield* TestClock.setTime(Date.parse(recorded.recordedAt))
    const save = Effect.flatMap(Effect.flatMap(SessionStore.load(key), Effect.fromOption), (session) =>
      SessionStore.save(change(session))
    )
    const outcome = yield* Effect.result(
      Effect.provide(save, Django.layerFile({ secret, directory: join(file, ".."), ...options }))
    )
    return { error: Option.getOrUndefined(Result.getFailure(outcome)), text: readFileSync(file, "latin1") }
  })

it.effect("reads a recorded row and cookie, and the legacy row only when asked", () =>
  Effect.gen(function* () {
    const files = (legacy) => Django.layerFile({ secret, directory: scratch(), legacy })
    const expected = { text: "café 😀 \x7f", big: 2n ** 64n + 1n, odd: [NaN, -Infinity, -0, 1e-5, 1e16] }
    for (const [text, layer] of [
      [recorded.row, files(false)],
      [recorded.cookie, Django.layerSignedCookies({ secret })],
      [recorded.legacyRow, files(true)]
    ]) {
      expect(yield* Effect.provide(SessionStore.decode(text), layer)).toMatchObject(expected)
    }
    expect(yield* Effect.provide(SessionStore.decode(recorded.legacyRow), files(false))).toEqual({})
    expect(authHash([Redacted.make(secret)], recorded.password)).toBe(recorded.authHash)
  })
)

it.effect("writes back what it did not change, even inside a value it did", () =>
  Effect.gen(function* () {
    const Cart = Session.field("cart", Schema.Array(Schema.Struct({ n: Schema.Number, price: Schema.Number })), {
      default: () => []
    })
    const { text } = yield* rewrite(
      recorded.row,
      Session.update(Cart, ([first, second]) => [second, { ...first, n: 5 }])
    )
    expect(payload(text)).toBe(
      recorded.json.replace(/"cart":\[.*?\]/, '"cart":[{"price":8.0,"n":2},{"price":7.0,"n":5}]')
    )
  })
)

it.effect.each([
  [{}, '{"_session_expiry":3600,"_session_instant":[3600,INSTANT]}'],
  [{ version: "4.1" }, '{"_session_expiry":"UTC+00:00"}'],
  [{ version: "5.2", useTz: false, timeZone: "Asia/Tokyo" }, '{"_session_expiry":"TOKYO"}']
])("writes an instant in the form that %j reads, and reads it back", ([options, expected]) =>
  Effect.gen(function* () {
    const at = Math.ceil(Date.parse(recorded.recordedAt) / 1000) * 1000 + 3_600_000
    const wall = (hours) => new Date(at + hours * 3_600_000).toISOString().slice(0, 19)
    const { text } = yield* rewrite(
      recorded.row,
      (session) => Session.setExpiry(Session.clear(session), new Date(at)),
      options
    )
    expect(payload(text)).toBe(expected.replace("INSTANT", at).replace("UTC", wall(0)).replace("TOKYO", wall(9)))
    const layer = Django.layerFile({ secret, directory: scratch(), ...options })
    expect(yield* Effect.provide(SessionStore.decode(text), layer)).toEqual({
      _session_expiry: new Date(at).toISOString()
    })
  })
)

const legacy = (hex) => {
  const bytes = Buffer.from(hex, "hex")
  const mac = createHmac("sha1", createHash("sha1").update(`django.contrib.sessionsSessionStore${secret}`).digest())
  return Buffer.concat([Buffer.from(`${mac.update(bytes).digest("hex")}:`), bytes]).toString("base64")
}

it.effect("moves a Python 2 pickle to JSON, unless it holds what JSON cannot", () =>
  Effect.gen(function* () {
    // {'id': 2L} and {'id': set([])}, as Python 2 pickles them.
    const [plain, withSet] = [
      legacy("80027d71015502696471028a0102732e"),
      legacy("80027d55026964635f5f6275696c74696e5f5f0a7365740a5d8552732e")
    ]
    expect(payload((yield* rewrite(plain, Session.set("a", 1), { legacy: true })).text)).toBe('{"id":2,"a":1}')
    expect(yield* rewrite(withSet, Session.set("a", 1), { legacy: true })).toMatchObject({
      error: { reason: "Unsupported", path: ["id"] },
      text: withSet
    })
    expect(yield* rewrite(recorded.row, Session.set("a", new Date()))).toMatchObject({
      error: { reason: "Invalid", path: ["a"] },
      text: recorded.row
    })
  })
)

it.effect("an empty file is an empty session, and a legacy file expires by its age", () =>
  Effect.gen(function* () {
    const directory = scratch()
    writeFileSync(join(directory, `sessionid${key}`), "")
    writeFileSync(join(directory, "sessionid12345678"), recorded.legacyRow)
    utimesSync(join(directory, "sessionid12345678"), 0, 0)
    yield* TestClock.adjust("15 days")
    const [found, swept] = yield* Effect.provide(
      Effect.all([SessionStore.load(key), SessionStore.clearExpired]),
      Django.layerFile({ secret, directory, legacy: true })
    )
    expect([Option.map(found, Session.keys), swept]).toEqual([Option.some([]), 1])
  })
)

it.each(recorded.pickles.map((hex, i) => [i + 2, Buffer.from(hex, "hex")]))(
  "maps and preserves a pickle of protocol %i",
  (_, bytes) => {
    const { data } = cache.decode(bytes.toString("latin1"))
    expect(data).toMatchObject({
      dates: ["12", "10", "03"].map((hour) => new Date(`2024-07-01T${hour}:00:00.123Z`)),
      day: "2024-07-01",
      id: "00000000-0000-0000-0000-000000000007",
      pair: [1, "a\ud800"],
      set: new Set([1, 2]),
      bytes: new Uint8Array([0, 255]),
      keys: new Map([[1, "one"]]),
      ordered: { z: 1 },
      safe: "<b>"
    })
    expect([Duration.toHours(data.span), BigDecimal.format(data.price), JSON.stringify(data.unknown)]).toEqual([
      1,
      "19.99",
      '"<Python collections.deque>"'
    ])
    const { entries } = readPickle(
      Buffer.from(cache.encode({ ...data, added: 1 }, 0, bytes.toString("latin1")), "latin1")
    )
    expect(entries.slice(0, -1)).toEqual(readPickle(bytes).entries)
  }
)

it("describes a pickled call without making it, and refuses what Python could not hash", () => {
  const { data } = cache.decode("\x80\x02}X\x01\0\0\0acbuiltins\nprint\n)Rs.")
  expect(JSON.stringify(data)).toBe('{"a":"<Python builtins.print>"}')
  expect(() => cache.encode({ a: new Set([{}]) }, 0)).toThrow(/used as a key or in a Set/)
})

import { describe, Effect, expect, FastCheck as fc, it, major, Option, Redacted, Schema } from "#test/effect"
import { Serializer, Session, SessionStore } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import * as Testing from "effect-session/Testing"
import { encryption } from "../../src/format/encryption.js"
import { pack, unpack } from "../../src/format/seal.js"
import { signing } from "../../src/format/signing.js"

// Each version of Effect reads its own half.
const seeded = { fastCheck: { seed: 1, numRuns: 300 }, arbitrary: { seed: 1, runs: 300 } }
const saveError = (data, options) => Effect.provide(Effect.flip(SessionStore.create(data)), MemoryStore.layer(options))

class Money extends Schema.Class("Money")({
  cents: major === 3 ? Schema.BigIntFromSelf : Schema.BigInt,
  at: Schema.Date
}) {}
const money = new Money({ cents: 5n, at: new Date(0) })

describe("json", () => {
  it.effect.prop("round-trips", [Testing.jsonData], ([data]) => Testing.roundTrip(Serializer.json, data), seeded)

  it.effect.each([[new Date()], [new Map()], [1n], [NaN], [undefined], [money]])(
    "refuses %s by its path, with the cure",
    ([value]) =>
      Effect.map(saveError({ cart: [0, { at: value }] }), (error) => {
        expect(error).toMatchObject({ _tag: "SessionDataError", path: ["cart", 1, "at"] })
        expect(error.message).toMatch(/^session\["cart"\]\[1\]\["at"\] is .*Serializer.rich/)
      })
  )

  it.effect.each([[() => 1], [{ [Symbol()]: 1 }]])(
    "refuses %s, which the rich serializer cannot hold either",
    ([value]) =>
      Effect.map(saveError({ cart: [0, { at: value }] }), ({ message }) =>
        expect(message).toMatch(/^session\["cart"\]\[1\]\["at"\] is .* Store /)
      )
  )

  it.effect("refuses a cycle", () => {
    const loop = {}
    loop.self = loop
    return Effect.map(saveError({ loop }), ({ message }) =>
      expect(message).toMatch(/^session\["loop"\]\["self"\].* contains itself/)
    )
  })
})

describe("rich", () => {
  const rich = Serializer.rich({ classes: { Money } })
  const [encode, decode] = [Schema.encodeSync(rich), Schema.decodeSync(rich)]

  it.effect.prop("round-trips", [Testing.richData], ([data]) => Testing.roundTrip(rich, data), seeded)

  it.prop(
    "reads JSON, and writes it while it can",
    [Testing.jsonData],
    ([data]) => {
      const text = Schema.encodeSync(Serializer.json)(data)
      expect([decode(text), encode(data)]).toEqual([data, text])
    },
    seeded
  )

  it("gives back look-alikes as themselves", () => {
    const data = {
      real: new Date(0),
      list: ["Date", "0"],
      text: '["Date","0"]',
      whole: ["rich", {}],
      class: ["Class", "Money", {}]
    }
    expect(decode(encode(data))).toStrictEqual(data)
  })

  it("restores registered classes, and carries unknown ones through untouched", () => {
    const text = encode({ price: Option.some(money), n: 1 })
    expect(decode(text).price.value).toStrictEqual(money)
    const older = Serializer.rich()
    expect(decode(Schema.encodeSync(older)({ ...Schema.decodeSync(older)(text), n: 2 }))).toEqual({
      price: Option.some(money),
      n: 2
    })
  })

  it.effect("refuses a class that is not registered", () =>
    Effect.map(saveError({ price: money }, { serializer: Serializer.rich() }), ({ message }) =>
      expect(message).toMatch(/Money.*register the class/)
    )
  )
})

describe("a user's own Schema", () => {
  // Only Effect 3 can be told to keep the names that a Struct does not list.
  const listed = Schema.Struct({ at: Schema.DateFromString })
  const serializer = Schema.fromJsonString(
    major === 3 ? listed : Schema.StructWithRest(listed, [Schema.Record(Schema.String, Schema.Unknown)])
  )

  it.effect("plugs in, and keeps the names it does not list", () =>
    Effect.gen(function* () {
      const { key } = yield* SessionStore.save(
        Session.empty.pipe(Session.merge({ at: new Date(0), other: 1 }), Session.setExpiry(5))
      )
      const session = Option.getOrThrow(yield* SessionStore.load(key))
      expect(["at", "other", "_session_expiry"].map((name) => Session.get(session, name).value)).toEqual([
        new Date(0),
        1,
        5
      ])
    }).pipe(Effect.provide(MemoryStore.layer({ serializer })))
  )

  it.effect("fails by path, without quoting the value", () =>
    Effect.map(saveError({ at: "private" }, { serializer }), ({ message }) =>
      expect(message).toBe(`session["at"] does not fit the serializer's Schema.`)
    )
  )
})

describe.each([
  ["signing", signing],
  ["encryption", encryption]
])("%s", (_, make) => {
  const [a, b] = ["a", "b"].map(Redacted.make)
  const seal = make("salt", [a])
  const close = (text) => seal.close(pack(Buffer.from(text), 0), 1_700_000_000_000)
  const texts = fc.tuple(fc.string({ unit: "binary" }), fc.nat(20)).map(([text, times]) => text.repeat(times))

  it("round-trips", () => {
    const property = fc.property(texts, (text) => {
      const opened = seal.open(close(text))
      expect([unpack(opened, 1e6).toString(), opened.savedAt, opened.stale]).toEqual([text, 1_700_000_000_000, false])
    })
    fc.assert(property, seeded.fastCheck)
  })

  it("rejects any change", () => {
    const edits = fc.tuple(fc.nat(), fc.nat(2), fc.string({ maxLength: 2 }))
    const property = fc.property(texts, edits, (text, [position, removed, inserted]) => {
      const sealed = close(text)
      const at = position % (sealed.length + 1)
      const changed = sealed.slice(0, at) + inserted + sealed.slice(at + removed)
      fc.pre(changed !== sealed)
      expect(seal.open(changed)).toBeUndefined()
    })
    fc.assert(property, { seed: 1, numRuns: 2000 })
  })

  it("opens with a fallback secret, and with no other secret or salt", () => {
    const others = [make("salt", [b, a]), make("salt", [b]), make("pepper", [a])]
    expect(others.map((other) => other.open(close("text"))?.stale)).toEqual([true, undefined, undefined])
  })
})

// Promise 16: a value comes back as it was set, or is refused where it is set.
import { Cause, describe, Effect, expect, it, major, Option, Redacted, Schema } from "#test/effect"
import { CurrentSession, Flash, Serializer, Session, SessionStore } from "effect-session"
import * as Django from "effect-session/Django"
import * as MemoryStore from "effect-session/MemoryStore"
import * as Testing from "effect-session/Testing"
import { secret } from "../support/engines.js"
import { withLogs } from "../support/http.js"
import {
  mapOf,
  recordOf,
  redacted,
  reloaded,
  throughStore,
  transform,
  transformEffect,
  typeOf,
  union
} from "../support/schemas.js"

class Basket extends Schema.Class("Basket")({ items: Schema.mutable(Schema.Array(Schema.String)) }) {
  #unit = "items"
  get label() {
    return `${this.items.length} ${this.#unit}`
  }
}
class Cat extends Schema.Class("Cat")({ name: Schema.String }) {}
class Dog extends Schema.Class("Dog")({ name: Schema.String }) {}

const DateOrText = union(Schema.Date, Schema.String)
class Meeting extends Schema.Class("Meeting")({ place: DateOrText }) {}

const rich = Serializer.rich({ classes: { Basket, Meeting } })
const field = (schema, options) => Session.field("field", schema, options)
const under = (serializer) => Effect.provide(MemoryStore.layer({ serializer }))

/** The error with which a request's `set` fails, before anything is committed. */
const refusalOf = (name, value, serializer) =>
  Effect.provide(Effect.flip(CurrentSession.set(name, value)), Testing.layer(undefined, { serializer }))

describe.each([
  ["JSON", Serializer.json],
  ["rich", rich]
])("under the %s serializer", (_, serializer) => {
  const Short = Schema.Struct({ a: Schema.Number })
  const Long = Schema.Struct({ a: Schema.Number, b: Schema.Number })

  class Sealed {
    #content
    constructor(content) {
      this.#content = content
    }
    static Schema = transform(DateOrText, Schema.instanceOf(Sealed), {
      decode: (content) => new Sealed(content),
      encode: (sealed) => sealed.#content
    })
  }

  it.effect.each([
    ["text that reads as a date", DateOrText, "Room 12", []],
    ["text that reads as a bigint", union(Schema.BigInt, Schema.String), "42", []],
    ["a date that reads as text", union(Schema.String, Schema.Date), new Date(5), []],
    ["a struct that an earlier member would shorten", union(Short, Long), { a: 1, b: 2 }, []],
    ["the same with two unions in the way", union(Short, union(Short, Long)), { a: 1, b: 2 }, []],
    ["one class that reads as another", union(Cat, Dog), new Dog({ name: "Rex" }), []],
    ["such text in a list", Schema.Struct({ at: Schema.Array(DateOrText) }), { at: ["hall", "Room 12"] }, ["at", 1]],
    ["such text in a class", Meeting, new Meeting({ place: "Room 12" }), ["place"]],
    ["such text in a Redacted", redacted(DateOrText), Redacted.make("Room 12"), []],
    ["such text in a private field", Sealed.Schema, new Sealed("Room 12"), []]
  ])("refuses %s, by its path and with the cure", ([, schema, value, path]) =>
    Effect.map(refusalOf(field(schema), value, serializer), (error) => {
      expect(error).toMatchObject({ _tag: "SessionDataError", reason: "Invalid", path: ["field", ...path] })
      expect(error.message).toMatch(/^(?!.*(Room|Rex)).*another member of its union.*Schema\.TaggedStruct/)
    })
  )

  it.effect("stores such values once the union's members have tags", () =>
    Effect.gen(function* () {
      const Place = field(
        union(Schema.TaggedStruct("At", { value: Schema.Date }), Schema.TaggedStruct("In", { value: Schema.String }))
      )
      for (const value of [
        { _tag: "In", value: "Room 12" },
        { _tag: "At", value: new Date(5) }
      ]) {
        expect(yield* throughStore(Place, value)).toStrictEqual(value)
      }
    }).pipe(under(serializer))
  )

  it.effect("refuses a Some that would come back as None, which Schema.Option stores", () =>
    Effect.gen(function* () {
      const inner = Schema.NullOr(Schema.String)
      const error = yield* refusalOf(field(Schema.OptionFromNullOr(inner)), Option.some(null), serializer)
      expect(error.message).toMatch(/^session\["field"\] .*None.*Schema\.Option\b/)
      expect(yield* throughStore(field(Schema.Option(inner)), Option.some(null))).toEqual(Option.some(null))
    }).pipe(under(serializer))
  )

  const reading = (from, decode, to = typeOf(from)) => transform(from, to, { decode, encode: (value) => value })
  const Trimming = reading(Schema.String, (text) => text.trim())
  const BlankAsNull = reading(Schema.NullOr(Schema.String), (text) => text || null)
  const Now = Schema.Struct({ code: Trimming })
  const Old = transform(Schema.String, typeOf(Now), { decode: (code) => ({ code }), encode: ({ code }) => code })
  let serial = 0
  const Numbered = reading(Short, () => ({ a: ++serial }))

  it.effect.each([
    ["trim", Trimming, " a ", "a"],
    ["trim in a union", Schema.NullOr(Trimming), " a ", "a"],
    ["trim beside an old shape", union(Now, Old), { code: " a " }, { code: "a" }],
    ["turn blank text into null", BlankAsNull, "", null],
    ["drop a property that it does not list", Schema.NullOr(Short), { a: 1, password: "x" }, { a: 1 }],
    ["decode to something new each time", Schema.NullOr(Numbered), { a: -1 }, { a: expect.any(Number) }],
    ["keep a value of an overlapping union that is not mistaken", DateOrText, "hall", "hall"]
  ])("lets a Schema %s", ([, schema, value, read]) =>
    Effect.map(under(serializer)(throughStore(field(schema), value)), (back) => expect(back).toStrictEqual(read))
  )

  it.effect.each([[Schema.Int], [Schema.Number]])("stores -0", ([schema]) =>
    Effect.map(under(serializer)(throughStore(field(schema), -0)), (back) =>
      expect(back).toBe(serializer === rich ? -0 : 0)
    )
  )

  it.effect("lets a mutable array be got, pushed to and set, in every request", () =>
    Effect.gen(function* () {
      const Items = field(Schema.mutable(Schema.Array(Schema.Number)), { default: () => [] })
      const browser = yield* Testing.browser()
      for (const n of [1, 2, 3]) {
        const push = (items) => Effect.andThen(Effect.succeed(items.push(n)), CurrentSession.set(Items, items))
        yield* browser.run(Effect.flatMap(CurrentSession.get(Items), push))
      }
      expect(yield* browser.run(CurrentSession.get(Items))).toEqual([1, 2, 3])
    }).pipe(under(serializer))
  )

  it.effect("hands out the very class that the Schema gives, though it extends a built-in", () =>
    Effect.gen(function* () {
      class Tags extends Set {}
      const toTags = { decode: (list) => new Tags(list), encode: (tags) => [...tags] }
      const schema = transform(Schema.Array(Schema.String), Schema.instanceOf(Tags), toTags)
      expect(yield* throughStore(field(schema), new Tags(["a"]))).toBeInstanceOf(Tags)
    }).pipe(under(serializer))
  )

  it.effect("stores a value that points back at itself, if its Schema leaves that out", () =>
    Effect.gen(function* () {
      const family = (names) => {
        const parent = { children: [] }
        for (const name of names) parent.children.push({ name, parent })
        return parent
      }
      const encode = ({ children }) => children.map(({ name }) => name)
      const schema = transform(Schema.Array(Schema.String), Schema.Unknown, { decode: family, encode })
      expect(yield* throughStore(field(schema), family(["a", "b"]))).toEqual(family(["a", "b"]))
    }).pipe(under(serializer))
  )

  it.effect("refuses a subclass of a built-in under a plain name, which would lose its class", () =>
    Effect.gen(function* () {
      class Stack extends Array {}
      const error = yield* refusalOf("field", { stack: Stack.of(1) }, serializer)
      expect(error.message).toMatch(/^session\["field"\]\["stack"\] is a Stack, .* plain Array/)
    })
  )

  const Nested = union(Schema.Number, Schema.Array(Schema.suspend(() => Nested)))
  const doubled = (levels, leaf) => Array.from({ length: levels }).reduce((inner) => [inner, inner], leaf)

  it.effect.each([
    ["a plain name", "field", () => doubled(40, 1)],
    ["a plain name, with long text", "field", () => doubled(16, "x".repeat(100_000))],
    ["a field", field(Nested), () => doubled(40, 1)]
  ])("refuses a list that doubles at every level, under %s, without writing it out", ([, name, make]) =>
    Effect.map(refusalOf(name, make(), serializer), (error) =>
      expect(error).toMatchObject({ reason: "TooLarge", path: ["field"] })
    )
  )

  it.effect("stores a list that holds one object many times", () =>
    Effect.map(under(serializer)(throughStore("field", Array(20_000).fill({ a: 1 }))), (list) =>
      expect(list).toHaveLength(20_000)
    )
  )
})

describe("a refusal's advice works", () => {
  const nullish =
    major === 3 ? Schema.OptionFromNullishOr(Schema.String, undefined) : Schema.OptionFromNullishOr(Schema.String)
  const token = Redacted.make("token")

  it.effect.each([
    ["UndefinedOr", field(Schema.UndefinedOr(Schema.String)), undefined, "NullOr", Schema.NullOr(Schema.String), null],
    ["OptionFromNullishOr", field(nullish), Option.none(), "OptionFromNullOr", Schema.OptionFromNullOr(Schema.String)],
    ["a bigint literal", field(typeOf(Schema.Literal(5n))), 5n, "BigInt", Schema.BigInt],
    ["a date", "field", new Date(5), "Date", Schema.Date]
  ])("for %s, which the rich serializer also holds", ([, name, value, advised, schema, instead = value]) =>
    Effect.gen(function* () {
      const { message } = yield* refusalOf(name, value, Serializer.json)
      expect(message).toMatch(new RegExp(`Schema\\.${advised}\\b.*Serializer\\.rich\\(\\)`))
      expect(yield* under(Serializer.json)(throughStore(field(schema), instead))).toEqual(instead)
      expect(yield* under(Serializer.rich())(throughStore(name, value))).toEqual(value)
    })
  )

  it.effect.each([[Serializer.json], [rich]])("for a Redacted, which no serializer holds", ([serializer]) =>
    Effect.gen(function* () {
      const { message } = yield* refusalOf("field", token, serializer)
      expect(message).toMatch(/^(?!.*(rich|token)).* is a Redacted.*Schema\.Redacted/)
      expect(Redacted.value(yield* throughStore(field(redacted(Schema.String)), token))).toBe("token")
    }).pipe(under(serializer))
  )

  it.effect.each([[() => 1], [/a/], [new Error("a")]])("for %s, of which the rich serializer is no cure", ([value]) =>
    Effect.map(refusalOf("field", value, Serializer.json), ({ message }) => expect(message).not.toContain("rich"))
  )

  it.effect("for a class that is not registered, where it is set", () =>
    Effect.map(refusalOf("field", [new Cat({ name: "Tom" })], rich), ({ message }) =>
      expect(message).toMatch(/^session\["field"\]\[0\] is a Cat.*Serializer\.rich\(\{ classes \}\)/)
    )
  )

  it.effect("on Django's formats, where the value is set", () =>
    Effect.gen(function* () {
      const browser = yield* Testing.browser()
      const set = CurrentSession.set(field(Schema.UndefinedOr(Schema.String)), undefined)
      const { message } = yield* browser.run(Effect.flip(set))
      expect(message).toMatch(/^(?!.*rich)session\["field"\] is undefined.*Schema\.NullOr/)
    }).pipe(Effect.provide(Django.layerSignedCookies({ secret })))
  )
})

describe("a Schema that misbehaves", () => {
  const same = (value) => value
  const Parsed = field(transform(Schema.String, Schema.Unknown, { decode: (text) => JSON.parse(text), encode: String }))

  it.effect("makes a misfit of an old value on which it throws", () =>
    withLogs(function* (lines) {
      expect(yield* Effect.provide(CurrentSession.get(Parsed), Testing.layer({ field: "{old" }))).toEqual(Option.none())
      expect(lines).toEqual([expect.stringMatching(/^(?!.*\{old).*field\W+ does not fit/)])
    })
  )

  it.effect("has a value refused that it throws on, or could not read again", () =>
    Effect.gen(function* () {
      const Throwing = field(transform(Schema.String, Schema.String, { decode: same, encode: (text) => BigInt(text) }))
      for (const name of [Throwing, Parsed]) {
        expect((yield* refusalOf(name, "private")).message).toMatch(/^(?!.*private)session\["field"\] .*Schema/)
      }
    })
  )

  const later = (value) => Effect.promise(async () => value)
  const asynchronous = /^session\["field"\] .*asynchronous/

  it.effect.each([[{ decode: later }], [{ encode: later }]])("is refused by name if it is asynchronous", ([steps]) =>
    Effect.map(refusalOf(field(transformEffect(Schema.String, Schema.String, steps)), "a"), ({ message }) =>
      expect(message).toMatch(asynchronous)
    )
  )

  it.effect("is not taken for a misfit if it is asynchronous", () =>
    Effect.gen(function* () {
      const get = CurrentSession.get(field(transformEffect(Schema.String, Schema.String, { decode: later })))
      const cause = yield* Effect.flip(Effect.sandbox(get))
      expect(Cause.squash(cause).message).toMatch(asynchronous)
    }).pipe(Effect.provide(Testing.layer({ field: "a" })))
  )
})

it.effect("a field that is given another encode and decode is held to those", () =>
  Effect.gen(function* () {
    const inner = field(Schema.Date)
    const wrapped = { ...inner, encode: (at) => [inner.encode(at)], decode: ([text]) => inner.decode(text) }
    expect(yield* throughStore(wrapped, new Date(5))).toEqual(new Date(5))
  }).pipe(under(undefined))
)

describe("every way of writing checks the value", () => {
  const Place = field(DateOrText)
  it.effect.each([
    ["update", CurrentSession.update(Place, () => "Room 12")],
    ["setDefault", CurrentSession.setDefault(Place, "Room 12")],
    ["once", CurrentSession.once(Place, { when: Option.isNone, run: () => Effect.succeed("Room 12") })],
    ["a flash message", Flash.make("field", DateOrText).add("Room 12")],
    ["a registered class", CurrentSession.set("field", new Meeting({ place: "Room 12" }))]
  ])("%s", ([, write]) =>
    Effect.map(Effect.flip(write), ({ message }) =>
      expect(message).toMatch(/^session\["field"\].*another member of its union/)
    ).pipe(Effect.provide(Testing.layer({ other: 1 }, { serializer: rich })))
  )
})

describe("what is handed out shares nothing with the session", () => {
  it.effect.each([
    ["a plain name", "field"],
    ["a field of anything", field(Schema.Unknown)]
  ])("an instance of a registered class, under %s", ([, name]) =>
    Effect.gen(function* () {
      const basket = new Basket({ items: ["tea"] })
      const session = Session.set(Session.empty, name, basket)
      basket.items.push("after set")
      const loaded = yield* reloaded(session)
      Option.getOrThrow(Session.get(loaded, name)).items.push("after get")
      Session.values(loaded)[0].items.push("after values")
      const read = Option.getOrThrow(Session.get(yield* reloaded(Session.set(loaded, "other", 1)), name))
      expect([read instanceof Basket, read.items, read.label]).toEqual([true, ["tea"], "1 items"])
    }).pipe(under(rich))
  )

  class Box extends Schema.Class("Box")({ content: Schema.Unknown }) {}
  it.each([
    ["a class", Box, (content) => new Box({ content }), (box) => box.content],
    ["a Redacted", redacted(Schema.Unknown), Redacted.make, Redacted.value],
    ["a map", mapOf(Schema.String, Schema.Unknown), (content) => new Map([["a", content]]), (map) => map.get("a")]
  ])("a part that the Schema passes through, inside %s", (_, schema, wrap, unwrap) => {
    const session = Session.set(Session.empty, field(schema), wrap([1]))
    const read = () => unwrap(Option.getOrThrow(Session.get(session, field(schema))))
    read().push(2)
    expect(read()).toEqual([1])
  })

  it.effect("the result of an update", () =>
    Effect.gen(function* () {
      const result = yield* CurrentSession.update("field", () => [1])
      result.push(2)
      expect(Session.values(yield* Testing.respond())).toEqual([[1]])
    }).pipe(Effect.provide(Testing.layer()))
  )

  it.effect("a Buffer, which stays one", () =>
    Effect.map(under(rich)(throughStore("field", [Buffer.from("a"), new Uint8Array(1)])), (back) =>
      expect(back.map((bytes) => bytes.constructor)).toEqual([Buffer, Uint8Array])
    )
  )
})

describe("in a rolling deploy, old code that writes a field", () => {
  const Item = Schema.Struct({ id: Schema.String, count: Schema.Number, note: Schema.optional(Schema.String) })
  const Cart = Session.field("cart", Schema.Struct({ items: Schema.Array(Item) }), { default: () => ({ items: [] }) })
  const oneMore = ({ items }) => ({ items: items.map((item) => ({ ...item, count: item.count + 1 })) })
  const newer = { cart: { items: [{ id: "tea", count: 1, giftWrap: "private" }] } }
  const loss = [expect.stringMatching(/^(?!.*private).*dropped session\W+cart\W+items\W+0\W+giftWrap/)]

  const logsOf = (stored, write) =>
    withLogs(function* (lines) {
      yield* Effect.provide(Effect.andThen(write, Testing.respond()), Testing.layer(stored))
      return lines
    })

  it.effect.each([
    ["update", Effect.andThen(CurrentSession.update(Cart, oneMore), CurrentSession.update(Cart, oneMore))],
    ["get and set", Effect.flatMap(CurrentSession.get(Cart), (cart) => CurrentSession.set(Cart, cart))],
    ["once", CurrentSession.once(Cart, { when: () => true, run: (cart) => Effect.succeed(oneMore(cart)) })]
  ])("logs, once, the new code's property that it drops by %s", ([, write]) =>
    Effect.map(logsOf(newer, write), (lines) => expect(lines).toEqual(loss))
  )

  it.effect("logs it when the item has moved up in its list", () =>
    Effect.gen(function* () {
      const stored = { cart: { items: [{ id: "cup", count: 1 }, ...newer.cart.items] } }
      const lines = yield* logsOf(
        stored,
        CurrentSession.update(Cart, ({ items }) => ({ items: items.slice(1) }))
      )
      expect(lines).toEqual([expect.stringContaining("giftWrap")])
    })
  )

  it.effect("logs it when the new code's write came in between", () =>
    withLogs(function* (lines) {
      const first = yield* SessionStore.create({ cart: { items: [] } })
      yield* SessionStore.save(Session.merge(first, newer))
      yield* SessionStore.save(Session.update(first, Cart, oneMore))
      expect(lines).toEqual(loss)
    }).pipe(under(undefined))
  )

  const Counts = Session.field("cart", recordOf(Schema.String, Schema.Number))
  it.effect.each([
    ["an item", newer, CurrentSession.set(Cart, { items: [] })],
    ["a record's entry", { cart: { a: 1, b: 2 } }, CurrentSession.set(Counts, { a: 1 })],
    [
      "an optional property",
      { cart: { items: [{ id: "tea", count: 1, note: "a" }] } },
      CurrentSession.set(Cart, { items: [{ id: "tea", count: 1 }] })
    ]
  ])("says nothing of %s that it removes on purpose", ([, stored, write]) =>
    Effect.map(logsOf(stored, write), (lines) => expect(lines).toEqual([]))
  )

  it("leaves the new code's property on a registered class that it does not write", () => {
    class NewerCat extends Schema.Class("Cat")({ name: Schema.String, lives: Schema.Number }) {}
    const [older, newer] = [Cat, NewerCat].map((Cat) => Serializer.rich({ classes: { Cat } }))
    const text = Schema.encodeSync(newer)({ cat: new NewerCat({ name: "Tom", lives: 9 }) })
    expect(Schema.encodeSync(older)(Schema.decodeSync(older)(text))).toBe(text)
  })
})

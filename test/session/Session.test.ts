import {
  DateTime,
  describe,
  Duration,
  Equal,
  expect,
  FastCheck as fc,
  Hash,
  it,
  Option,
  Redacted,
  Schema
} from "#test/effect"
import { Session } from "effect-session"
import { inspect } from "node:util"
import { fromFound, stateOf } from "../../src/session/state.js"
import { replay } from "../../src/session/transition.js"

const key = "k".repeat(32)
const loaded = (data, more = {}) =>
  fromFound({
    _tag: "Stored",
    key,
    id: "id",
    record: { text: "", expiresAt: 3_600_000 },
    data,
    savedAt: 0,
    stale: false,
    ...more
  })
const policy = { age: 3_600_000, atBrowserClose: false, saveEveryRequest: false }
const Visits = Session.field("visits", Schema.Number, { default: () => 0 })

describe("data", () => {
  it("starts new and empty", () => {
    expect([Session.empty.status, Session.empty.key, Session.get(Session.empty, "a")]).toEqual([
      "New",
      undefined,
      Option.none()
    ])
    expect([Session.empty, loaded({}), Session.set(Session.empty, "a", 1)].map(Session.isEmpty)).toEqual([
      true,
      false,
      false
    ])
  })

  it.each([
    ["set, even to the same value", Session.set("a", 1), "Modified", { a: 1 }],
    ["merge", Session.merge({ b: 2 }), "Modified", { a: 1, b: 2 }],
    ["update", Session.update(Visits, (n) => n + 1), "Modified", { a: 1, visits: 1 }],
    ["setDefault of a new name", Session.setDefault("b", 2), "Modified", { a: 1, b: 2 }],
    ["setDefault of a present name", Session.setDefault("a", 2), "Unchanged", { a: 1 }],
    ["remove", Session.remove("a"), "Modified", {}],
    ["remove of a missing name", Session.remove("b"), "Unchanged", { a: 1 }],
    ["pop", (session) => Session.pop(session, "a")[1], "Modified", {}],
    ["pop of a missing name", (session) => Session.pop(session, "b")[1], "Unchanged", { a: 1 }],
    ["clear", Session.clear, "Modified", {}],
    ["markModified", Session.markModified, "Modified", { a: 1 }],
    ["cycleKey", Session.cycleKey, "Rotating", { a: 1 }],
    ["flush", Session.flush, "Flushed", {}]
  ])("%s", (_, transition, status, data) => {
    const before = loaded({ a: 1 })
    const after = before.pipe(transition)
    expect([after.status, Object.fromEntries(Session.entries(after))]).toEqual([status, data])
    expect(after.key && Redacted.value(after.key)).toBe(status === "Flushed" ? undefined : key)
    expect([before.status, Session.entries(before)]).toEqual(["Unchanged", [["a", 1]]])
  })

  it("gives an Option unless the field has a default", () => {
    const session = loaded({ a: 1 })
    expect([Session.get(session, "a"), Session.get(session, Visits)]).toEqual([Option.some(1), 0])
    expect(["a", "b", Visits].map((name) => Session.pop(session, name)[0])).toEqual([Option.some(1), Option.none(), 0])
  })

  it("stores a field in its encoded form, and refuses a misfit without quoting it", () => {
    const Seen = Session.field("seen", Schema.Struct({ at: Schema.Date }))
    const session = Session.set(Session.empty, Seen, { at: new Date(0) })
    expect(Session.values(session)).toEqual([{ at: "1970-01-01T00:00:00.000Z" }])
    expect(Session.get(session, Seen)).toEqual(Option.some({ at: new Date(0) }))
    expect(() => Session.set(session, Seen, { at: "private" })).toThrow(
      /^session\["seen"\]\["at"\] does not fit its field's Schema.$/
    )
  })

  it("takes any string as a name, but refuses to write a reserved one", () => {
    expect(["constructor", "__proto__", "toString"].map((name) => Session.has(Session.empty, name))).toEqual([
      false,
      false,
      false
    ])
    expect(Session.get(Session.set(Session.empty, "constructor", 1), "constructor")).toEqual(Option.some(1))
    for (const write of [
      Session.set("_a", 1),
      Session.merge({ _a: 1 }),
      Session.remove("_auth_user_id"),
      Session.pop("_a")
    ]) {
      expect(() => write(Session.empty)).toThrow(/is reserved/)
    }
    expect(() => Session.field("_a", Schema.String)).toThrow(/is reserved/)
  })

  it("stores __proto__ as a name like any other", () => {
    const session = Session.set(Session.empty, "__proto__", { admin: true })
    expect([Session.entries(session), Session.has(session, "admin")]).toEqual([[["__proto__", { admin: true }]], false])
  })

  it("refuses a schema from the retired package", () => {
    const old = { ast: Schema.String.ast, [Symbol.for("@effect/schema/Schema")]: {} }
    expect(() => Session.field("a", old)).toThrow(/@effect\/schema package is now effect\/Schema/)
  })

  it("cannot be changed in place, on the way in or out", () => {
    const cart = { items: [1], at: new Date(0) }
    const session = Session.set(Session.empty, "cart", cart)
    cart.items.push(2)
    const read = Option.getOrThrow(Session.get(session, "cart"))
    read.items.push(3)
    read.at.setTime(5)
    expect(Session.values(session)).toEqual([{ items: [1], at: new Date(0) }])
    expect(() => (session.key = "mine")).toThrow(TypeError)
  })

  it("is Equal by value, and prints without its key or data", () => {
    const [a, b] = [loaded({ a: ["private"], b: 1 }), loaded({ b: 1, a: ["private"] })]
    expect([Equal.equals(a, b), Hash.hash(a) === Hash.hash(b), Equal.equals(a, loaded({ a: [], b: 1 }))]).toEqual([
      true,
      true,
      false
    ])
    expect(
      [String(a), JSON.stringify(a), inspect(a, { showHidden: true, customInspect: false }), String(a.key)].join()
    ).not.toMatch(/private|kkk/)
  })

  it("has a test cookie", () => {
    const set = Session.setTestCookie(Session.empty)
    expect([Session.empty, set, Session.deleteTestCookie(set)].map(Session.testCookieWorked)).toEqual([
      false,
      true,
      false
    ])
  })

  it("agrees with a plain Map, applied directly or replayed", () => {
    const name = fc.constantFrom("a", "b", "visits", "constructor", "__proto__", "", "7")
    const steps = {
      set: (n, v) => [Session.set(n, v), (map) => map.set(n, v)],
      merge: (n, v) => [Session.merge({ [n]: v }), (map) => map.set(n, v)],
      setDefault: (n, v) => [Session.setDefault(n, v), (map) => map.has(n) || map.set(n, v)],
      update: (n, v) => [
        Session.update(n, (old) => Option.getOrElse(old, () => 0) + v),
        (map) => map.set(n, (map.get(n) ?? 0) + v)
      ],
      remove: (n) => [Session.remove(n), (map) => map.delete(n)],
      pop: (n) => [(session) => Session.pop(session, n)[1], (map) => map.delete(n)],
      take: (n) => [(session) => Session.take(session, n)[1], (map) => map.delete(n)],
      clear: () => [Session.clear, (map) => map.clear()],
      flush: () => [Session.flush, (map) => map.clear()],
      cycleKey: () => [Session.cycleKey, () => {}]
    }
    const property = fc.property(
      fc.array(fc.tuple(fc.constantFrom(...Object.keys(steps)), name, fc.integer())),
      (script) => {
        let session = loaded({ a: 1 })
        const map = new Map([["a", 1]])
        for (const [step, ...args] of script) {
          const [transition, model] = steps[step](...args)
          session = transition(session)
          model(map)
          expect(new Map(Session.entries(session))).toEqual(map)
        }
        const replayed = replay(session.status === "Flushed" ? {} : { a: 1 }, stateOf(session).history.transitions)
        expect(new Map(Object.entries(replayed))).toEqual(map)
      }
    )
    fc.assert(property, { seed: 1, numRuns: 300 })
  })

  it("leaves every earlier session as it was, without running an update again", () => {
    let runs = 0
    const steps = [
      Session.update(Visits, (n) => n + ++runs),
      Session.set("b", 2),
      Session.remove("a"),
      Session.set("a", 3),
      Session.clear
    ]
    const sessions = [loaded({ a: 1 })]
    for (const step of steps) sessions.push(step(sessions.at(-1)))
    const branch = Session.set(sessions[2], "c", 4)
    expect([...sessions, branch].map((session) => Session.entries(session).flat().join(""))).toEqual([
      "a1",
      "a1visits1",
      "a1visits1b2",
      "visits1b2",
      "visits1b2a3",
      "",
      "a1visits1b2c4"
    ])
  })

  it("replays pop leniently and take strictly", () => {
    const on = (newer, extract) => replay(newer, stateOf(extract(loaded({ a: [1] }), "a")[1]).history.transitions)
    expect([on({ a: [1] }, Session.pop), on({ a: [2] }, Session.pop), on({ a: [1] }, Session.take)]).toEqual([
      {},
      { a: [2] },
      {}
    ])
    expect(() => on({}, Session.take)).toThrow(/took the value first/)
  })
})

describe("expiry", () => {
  const modification = DateTime.makeUnsafe(1_000_000)

  it.each([
    ["default", 3600, undefined],
    ["browser-close", 3600, true],
    [0, 3600, true],
    [10, 10, false],
    ["10 seconds", 10, false],
    [Duration.seconds(10), 10, false],
    [new Date(1_010_000), 10, false],
    [DateTime.makeUnsafe(1_010_000), 10, false]
  ])("%s", (expiry, seconds, closes) => {
    const session = Session.empty.pipe(Session.setExpiry(99), Session.setExpiry(expiry))
    expect(Duration.toSeconds(Session.expiryAge(session, policy, { modification }))).toBe(seconds)
    expect(DateTime.toEpochMillis(Session.expiryDate(session, policy, { modification }))).toBe(
      1_000_000 + seconds * 1000
    )
    expect(
      Duration.toSeconds(Session.expiryAge(Session.setExpiry(session, 99), policy, { modification, expiry }))
    ).toBe(seconds)
    for (const atBrowserClose of [true, false]) {
      expect(Session.expiresAtBrowserClose(session, { ...policy, atBrowserClose })).toBe(closes ?? atBrowserClose)
    }
  })

  it.each([NaN, Infinity, "soon", new Date(NaN), Duration.infinity, null])("refuses %s", (expiry) => {
    expect(() => Session.setExpiry(Session.empty, expiry)).toThrow(/must be seconds/)
  })
})

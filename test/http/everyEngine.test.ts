import {
  describe,
  Duration,
  Effect,
  expect,
  Fiber,
  HttpServerResponse,
  it,
  Layer,
  Option,
  Schema,
  Stream,
  TestClock
} from "#test/effect"
import { Auth, CurrentSession, Flash, NamedSession, Session, SessionMiddleware, SessionStore } from "effect-session"
import { Store } from "../../src/store/service.js"
import { anyone } from "../support/auth.js"
import { engines, secret } from "../support/engines.js"
import { checkpoint, site, storeCalls, withLogs } from "../support/http.js"

const data = Effect.map(CurrentSession.entries, Object.fromEntries)
const auth = Auth.make({ backends: [anyone()], id: (user) => user, passwordHash: () => "hash" })
const whoAmI = Effect.map(auth.getUser, Option.getOrNull)
const name = "__Host-sessionid"

describe.each(engines)("$name", (engine) => {
  // Only a server's records can be raced for, and only a shared store can be opened twice.
  const test = (title, body, applies = true) =>
    applies &&
    it.effect.skipIf(engine.skip)(title, () => Effect.andThen(TestClock.setTime(1_800_000_000_000), withLogs(body)))
  const open = (options, middleware) => site(engine.layer(options), middleware)

  test(
    "a write to a session that ended meanwhile is a 400, and brings nothing back",
    function* () {
      const [{ browser }, point] = [yield* open(), yield* checkpoint]
      const visit = browser()
      yield* visit(auth.login({ user: "ada" }))
      const thief = browser(new Map(visit.jar))
      const slow = yield* Effect.forkChild(visit(Effect.all([data, point.pause, CurrentSession.set("a", 1)])))
      yield* point.reached
      yield* visit(auth.logout)
      yield* point.release
      expect(yield* Fiber.join(slow)).toMatchObject({ status: 400, cookies: [] })
      expect((yield* thief(whoAmI)).body).toBe(null)
    },
    engine.server
  )

  test("a slow reader leaves the rotated key in the browser, and the old key never gains the user", function* () {
    const [{ browser }, point] = [yield* open(), yield* checkpoint]
    const visit = browser()
    yield* visit(CurrentSession.set("a", 1))
    const old = browser(new Map(visit.jar))
    const slow = yield* Effect.forkChild(visit(Effect.andThen(point.pause, data)))
    yield* point.reached
    yield* visit(auth.login({ user: "ada" }))
    yield* point.release
    expect([(yield* Fiber.join(slow)).cookies, (yield* visit(whoAmI)).body, (yield* old(whoAmI)).body]).toEqual([
      [],
      "ada",
      null
    ])
  })

  test("a login's redirect waits for the store", function* () {
    const [point, order] = [yield* checkpoint, []]
    const note = (step) => Effect.sync(() => order.push(step))
    const slowly = (store) => ({
      ...store,
      commit: (...args) => Effect.tap(Effect.andThen(point.pause, store.commit(...args)), note("saved"))
    })
    const visit = (yield* site(Layer.provide(Layer.effect(Store, Effect.map(Store, slowly)), engine.layer()))).browser()
    const login = yield* Effect.forkChild(
      Effect.tap(visit(Effect.as(auth.login({ user: "ada" }), HttpServerResponse.redirect("/"))), note("answered"))
    )
    yield* point.reached
    order.push((yield* visit(Effect.succeed("other request"))).body)
    yield* point.release
    expect([(yield* Fiber.join(login)).status, order]).toEqual([302, ["other request", "saved", "answered"]])
  })

  test("a flash message outlasts a poll, and is shown once", function* () {
    const [visit, flash] = [(yield* open()).browser(), Flash.make("flash", Schema.String)]
    yield* visit(flash.add("saved"))
    yield* visit(CurrentSession.set("polled", true))
    expect([(yield* visit(flash.take)).body, (yield* visit(flash.take)).body]).toEqual([["saved"], []])
  })

  test("each login has a new key, and only the first keeps the cart", function* () {
    const [visit, keys, carts] = [(yield* open()).browser(), new Set(), []]
    for (const step of [CurrentSession.set("cart", 1), auth.login({ user: "ada" }), auth.login({ user: "bob" })]) {
      keys.add((yield* visit(step)).cookies[0].value)
      carts.push((yield* visit(data)).body.cart)
    }
    expect([keys.size, carts]).toEqual([3, [1, 1, undefined]])
  })

  test("a login form sent twice at once logs the browser in", function* () {
    const [visit, points] = [(yield* open()).browser(), [yield* checkpoint, yield* checkpoint]]
    yield* visit(CurrentSession.set("cart", 1))
    const logins = yield* Effect.forEach(points, (point) =>
      Effect.forkChild(visit(Effect.all([data, point.pause, auth.login({ user: "ada" })])))
    )
    yield* Effect.forEach(points, ({ reached }) => reached)
    yield* Effect.forEach(points, ({ release }) => release)
    expect((yield* Fiber.joinAll(logins)).map(({ status }) => status)).toEqual([200, 200])
    expect((yield* visit(Effect.all([whoAmI, data]))).body).toEqual(["ada", { cart: 1 }])
  })

  test("our cookie is found among dead and malformed ones; of two live ones the last wins, and logout ends both", function* () {
    const { browser } = yield* open()
    const [one, two] = yield* Effect.forEach([1, 2], (n) =>
      Effect.map(browser()(CurrentSession.set("n", n)), ({ cookies }) => `${name}=${cookies[0].value}`)
    )
    const dead = (i) => `${name}=${String(i).padStart(40, "d")}`
    const read = (...cookies) =>
      Effect.map(browser()(data, { headers: { cookie: cookies.join("; ") } }), ({ body }) => body.n)
    expect([
      yield* read(one, dead(0)),
      yield* read(dead(0), one),
      yield* read(one, two),
      yield* read(two, one)
    ]).toEqual([1, 1, 2, 1])
    for (const odd of ["word", 'a="b', 'j={"a":"b;c"}', "p=%zz%", "n=caf\xe9", "=", `${name}=`, `${name}=%00`]) {
      expect([yield* read(odd, one), yield* read(one, odd)]).toEqual([1, 1])
    }
    const before = yield* storeCalls
    expect(yield* read(...Array.from({ length: 50 }, (_, i) => dead(i)))).toBe(undefined)
    expect((yield* storeCalls) - before).toBe(engine.server ? 4 : 0)
    yield* browser()(CurrentSession.flush, { headers: { cookie: `${one}; ${two}` } })
    if (engine.server) expect([yield* read(one), yield* read(two)]).toEqual([undefined, undefined])
  })

  test("a named session has its own cookie and lifetime, and no key opens the other's records", function* () {
    const [OAuth, place] = [NamedSession.make("oauth"), engine.place()]
    const layers = Layer.merge(
      engine.layer(place),
      OAuth.layer(engine.layer({ ...place, namespace: "oauth", expiry: { age: 600 } }))
    )
    const { browser } = yield* site(layers, (app) => app.pipe(OAuth.middleware(), SessionMiddleware.make()))
    const [visit, both] = [browser(), Effect.all([data, OAuth.use(data)])]
    const { cookies } = yield* visit(
      Effect.all([CurrentSession.set("a", 1), OAuth.use(CurrentSession.set("state", 2))])
    )
    expect(Object.fromEntries(cookies.map((cookie) => [cookie.name, cookie["max-age"]]))).toEqual({
      [name]: "1209600",
      [`${name}-oauth`]: "600"
    })
    const swapped = browser(
      new Map([
        [cookies[0].name, cookies[1].value],
        [cookies[1].name, cookies[0].value]
      ])
    )
    expect([(yield* visit(both)).body, (yield* swapped(both)).body]).toEqual([
      [{ a: 1 }, { state: 2 }],
      [{}, {}]
    ])
    yield* visit(OAuth.use(CurrentSession.flush))
    expect((yield* visit(both)).body).toEqual([{ a: 1 }, {}])
  })

  test("reads inside the touch interval and passive polls write nothing; one read after it does", function* () {
    const visit = (yield* open({ expiry: { age: 3600, touchEvery: 60 } })).browser()
    yield* visit(CurrentSession.set("a", 1))
    yield* TestClock.adjust("59 seconds")
    const [before, reads] = [yield* storeCalls, engine.name === "memory" ? 1000 : 50]
    expect((yield* Effect.replicateEffect(visit(data), reads)).flatMap(({ cookies }) => cookies)).toEqual([])
    expect((yield* storeCalls) - before).toBe(engine.server ? reads : 0)
    yield* TestClock.adjust("41 seconds")
    const poll = visit(
      Effect.map(
        Effect.andThen(CurrentSession.passive, Effect.flatMap(CurrentSession.timeLeft, Effect.fromOption)),
        Duration.toSeconds
      )
    )
    expect([yield* poll, yield* poll]).toMatchObject(Array(2).fill({ body: 3500, cookies: [] }))
    expect([(yield* visit(data)).cookies.length, (yield* poll).body, (yield* visit(data)).body]).toEqual([
      1,
      3600,
      { a: 1 }
    ])
  })

  test("Max-Age never passes the absolute limit, which only a login restarts", function* () {
    const [visit, ages] = [(yield* open({ expiry: { absoluteAge: 100, touchEvery: 1 } })).browser(), []]
    for (const step of [
      CurrentSession.set("a", 1),
      CurrentSession.cycleKey,
      auth.login({ user: "ada" }),
      CurrentSession.setExpiry(999)
    ]) {
      ages.push((yield* visit(step)).cookies[0]["max-age"])
      yield* TestClock.adjust("30 seconds")
    }
    yield* TestClock.adjust("40 seconds")
    expect([ages, (yield* visit(whoAmI)).body]).toEqual([["100", "70", "100", "70"], null])
  })

  test("pay for use: no call when ignored or anonymous, one to read, two to write", function* () {
    const visit = (yield* open()).browser()
    const cost = (effect) =>
      Effect.map(Effect.all([storeCalls, effect, storeCalls]), ([before, , after]) => after - before)
    const checks = Effect.replicateEffect(visit(Effect.void), engine.name === "memory" ? 1000 : 20)
    expect([yield* cost(checks), yield* cost(visit(data)), visit.jar.size]).toEqual([0, 0, 0])
    yield* visit(CurrentSession.set("a", 1))
    const together = Effect.all([data, data, CurrentSession.get("a")], { concurrency: 3 })
    const costs = yield* Effect.forEach([Effect.void, together, CurrentSession.set("a", 2)], (handler) =>
      cost(visit(handler))
    )
    expect(costs).toEqual(engine.server ? [0, 1, 2] : [0, 0, 0])
  })

  test("a field's new shape affects that field alone, in both directions", function* (lines) {
    const [Old, New] = [
      Session.field("cart", Schema.String),
      Session.field("cart", Schema.Array(Schema.String), { default: () => [] })
    ]
    const Upgraded = Session.field("cart", Schema.ArrayEnsure(Schema.String), { default: () => [] })
    const visit = (yield* open()).browser()
    yield* visit(
      Effect.all([auth.login({ user: "ada" }), CurrentSession.set(Old, "private"), CurrentSession.set("unknown", 1)])
    )
    expect(
      (yield* visit(
        Effect.all([
          CurrentSession.get(New),
          CurrentSession.get(Upgraded),
          CurrentSession.take(New),
          CurrentSession.update("n", () => 1)
        ])
      )).body
    ).toEqual([[], ["private"], [], 1])
    expect((yield* visit(Effect.all([whoAmI, data]))).body).toEqual(["ada", { cart: "private", unknown: 1, n: 1 }])
    expect(lines).toEqual(Array(2).fill(expect.stringMatching(/WARN(?!.*private).*cart.*does not fit/)))
  })

  test(
    "a login used while the secret rotates is signed again, its deadline unmoved",
    function* () {
      const [place, b, jar, idle] = [engine.place(), "b".repeat(32), new Map(), new Map()]
      const period = (secrets) => Effect.map(open({ ...place, ...secrets }), ({ browser }) => browser)
      const first = yield* period({ secret })
      yield* Effect.forEach([jar, idle], (jar) => first(jar)(auth.login({ user: "ada" })))
      yield* TestClock.adjust("100 seconds")
      expect((yield* (yield* period({ secret: b, secretFallbacks: [secret] }))(jar)(whoAmI)).body).toBe("ada")
      const last = yield* period({ secret: b })
      const left = Effect.map(Effect.flatMap(CurrentSession.timeLeft, Effect.fromOption), Duration.toSeconds)
      expect([(yield* last(jar)(Effect.all([whoAmI, left]))).body, (yield* last(idle)(whoAmI)).body]).toEqual([
        ["ada", 1_209_500],
        null
      ])
    },
    engine.name !== "memory"
  )

  test("a stream's late write persists or fails, and it learns of a logout", function* () {
    const [{ browser, run }, point] = [yield* open(), yield* checkpoint]
    const visit = browser()
    const [{ value: key }] = (yield* visit(CurrentSession.set("a", 1))).cookies
    const outcome = (effect) => Effect.match(effect, { onFailure: ({ reason }) => reason, onSuccess: () => "saved" })
    const late = Effect.all([
      outcome(CurrentSession.set("late", 1)),
      outcome(CurrentSession.cycleKey),
      point.pause,
      engine.server ? CurrentSession.ended() : Effect.void
    ])
    const stream = Effect.map(Effect.context(), (context) =>
      HttpServerResponse.stream(
        Stream.encodeText(
          Stream.map(Stream.fromEffect(Effect.provide(late, context)), (outcomes) => outcomes.slice(0, 2).join())
        )
      )
    )
    const streaming = yield* Effect.forkChild(visit(stream))
    yield* point.reached
    expect((yield* visit(data)).body).toEqual(engine.server ? { a: 1, late: 1 } : { a: 1 })
    yield* run(SessionStore.delete(key))
    yield* point.release
    expect((yield* Fiber.join(streaming)).text).toBe(`${engine.server ? "saved" : "HeadersSent"},HeadersSent`)
  })

  test("the key can travel in a header instead", function* () {
    const { browser } = yield* open({}, SessionMiddleware.make({ header: true }))
    let authorization = "Session"
    const call = (handler) =>
      Effect.tap(browser()(handler, { headers: { authorization } }), ({ headers }) =>
        Effect.sync(() => (authorization = headers.get("authorization") ?? authorization))
      )
    const login = yield* call(auth.login({ user: "ada" }))
    expect([login.cookies, login.headers.get("vary"), (yield* call(whoAmI)).body]).toEqual([
      [],
      "Authorization, Cookie",
      "ada"
    ])
    yield* call(auth.logout)
    expect([authorization, (yield* browser()(CurrentSession.set("a", 1))).cookies.length]).toEqual(["Session", 1])
  })
})

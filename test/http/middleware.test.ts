import {
  Duration,
  Effect,
  expect,
  Fiber,
  forEachMessage,
  HttpEffect,
  HttpServerRequest,
  HttpServerResponse,
  it,
  Latch,
  Metric,
  Option,
  TestClock
} from "#test/effect"
import { CurrentSession, SessionMetrics, SessionMiddleware, SessionStore } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import * as MemoryStore from "effect-session/MemoryStore"
import * as Testing from "effect-session/Testing"
import { createHash } from "node:crypto"
import { once } from "node:events"
import { WebSocket } from "ws"
import { engineOver, intercept, newDriver } from "../support/drivers.js"
import { secret } from "../support/engines.js"
import { checkpoint, logsInto, site } from "../support/http.js"

const write = CurrentSession.set("a", 1)
const data = Effect.map(CurrentSession.entries, Object.fromEntries)
const visitor = (engine = MemoryStore.layer(), middleware) =>
  Effect.map(site(engine, middleware), ({ browser }) => browser())
const respond = (headers) => HttpServerResponse.empty({ headers })

it.effect.each([
  [{}, "__Host-sessionid=…; Path=/; HttpOnly; Secure; SameSite=Lax"],
  [{ secure: false, httpOnly: false, sameSite: false }, "sessionid=…; Path=/"],
  [
    { name: "sid", domain: ".example.com", path: "/app", sameSite: "strict" },
    "sid=…; Domain=.example.com; Path=/app; HttpOnly; Secure; SameSite=Strict"
  ],
  [{ sameSite: "none", partitioned: true }, "__Host-sessionid=…; Path=/; HttpOnly; Secure; Partitioned; SameSite=None"]
])("sets and removes a cookie with the same attributes: %j", ([cookie, expected]) =>
  Effect.gen(function* () {
    const visit = yield* visitor(MemoryStore.layer({ cookie }))
    const [set, removed] = [yield* visit(write), yield* visit(CurrentSession.flush)]
    for (const { headers } of [set, removed]) {
      expect(
        headers
          .get("set-cookie")
          .replace(/=[^;]*/, "=…")
          .replace(/; (Max-Age|Expires)=[^;]*/g, "")
      ).toBe(expected)
    }
    expect(set.cookies).toMatchObject([
      { value: expect.stringMatching(/^\w{32}$/), "max-age": "1209600", expires: "Thu, 15 Jan 1970 00:00:00 GMT" }
    ])
    expect(removed.cookies).toMatchObject([{ value: "", "max-age": "0", expires: "Thu, 01 Jan 1970 00:00:00 GMT" }])
  })
)

it.effect("a browser-length cookie has no lifetime, and a session's own expiry overrides the setting", () =>
  Effect.gen(function* () {
    const visit = yield* visitor(MemoryStore.layer({ expiry: { atBrowserClose: true, age: 500 } }))
    const facts = Effect.all([
      CurrentSession.expiresAtBrowserClose,
      Effect.map(CurrentSession.expiryAge(), Duration.toSeconds),
      CurrentSession.expiryDate()
    ])
    const [closing, timed] = [
      yield* visit(Effect.andThen(write, facts)),
      yield* visit(Effect.andThen(CurrentSession.setExpiry(300), facts))
    ]
    expect([closing.cookies[0]["max-age"], closing.cookies[0].expires, closing.body]).toEqual([
      undefined,
      undefined,
      [true, 500, "1970-01-01T00:08:20.000Z"]
    ])
    expect([timed.cookies[0]["max-age"], timed.body]).toEqual(["300", [false, 300, "1970-01-01T00:05:00.000Z"]])
  })
)

it.effect("keeps the handler's own cookies", () =>
  Effect.gen(function* () {
    const { cookies } = yield* (yield* visitor())(
      Effect.andThen(write, HttpServerResponse.setCookie(respond(), "theme", "dark"))
    )
    expect(cookies.map(({ name }) => name)).toEqual(["theme", "__Host-sessionid"])
  })
)

it.effect("keeps a Set-Cookie header that the handler wrote itself", () =>
  Effect.gen(function* () {
    const { cookies } = yield* (yield* visitor())(Effect.as(write, respond({ "set-cookie": "theme=dark; Path=/" })))
    expect(cookies.map(({ name }) => name).sort()).toEqual(["__Host-sessionid", "theme"])
  })
)

it.effect.each([
  [write, { "cache-control": "public, max-age=60" }, "private, max-age=60", "Cookie"],
  [write, { "cache-control": 's-maxage=60, private="a, b"' }, "private, s-maxage=60", "Cookie"],
  [write, { "cache-control": "no-store", vary: "Origin,Accept" }, "no-store", "Origin, Accept, Cookie"],
  [data, { "cache-control": "public", vary: "cookie" }, "public", "cookie"],
  [data, { vary: "*" }, "private", "*"],
  [CurrentSession.flush, {}, "private", "Cookie"],
  [Effect.void, { "cache-control": "public" }, "public", null]
])("says how a response may be cached, %#", ([handler, given, cacheControl, vary]) =>
  Effect.gen(function* () {
    const { cookies, headers } = yield* (yield* visitor())(Effect.as(handler, respond(given)))
    expect([headers.get("cache-control"), headers.get("vary"), cookies.length]).toEqual([
      cacheControl,
      vary,
      handler === write ? 1 : 0
    ])
  })
)

it.effect("leaves an unknown key alone on a read, and counts it", () =>
  Effect.gen(function* () {
    const [visit, rejected] = [
      yield* visitor(),
      Effect.map(Metric.value(SessionMetrics.rejectedCookies), ({ count }) => count)
    ]
    const before = yield* rejected
    visit.jar.set("__Host-sessionid", "k".repeat(32))
    expect([(yield* visit(data)).cookies, (yield* rejected) - before]).toEqual([[], 1])
    expect((yield* visit(CurrentSession.flush)).cookies).toMatchObject([{ "max-age": "0" }])
  })
)

it.effect("saveEveryRequest renews an untouched session, and an outage does not fail that request", () =>
  Effect.gen(function* () {
    let failing
    const driver = intercept(newDriver(), (name, call) => (name === failing ? Effect.fail("down") : call))
    const visit = yield* visitor(engineOver(driver, { expiry: { saveEveryRequest: true } }))
    expect((yield* visit(Effect.void)).cookies).toEqual([])
    yield* visit(write)
    const renewed = yield* visit(Effect.void)
    expect([renewed.cookies.length, renewed.headers.get("vary")]).toEqual([1, "Cookie"])
    for (failing of ["get", "replace"]) expect(yield* visit(Effect.void)).toMatchObject({ status: 200, cookies: [] })
  })
)

it.effect("a logout that the store could not carry out is a 503, and keeps the cookie for another try", () =>
  Effect.gen(function* () {
    const visit = yield* visitor(
      engineOver(intercept(newDriver(), (name, call) => (name === "remove" ? Effect.fail("down") : call)))
    )
    yield* visit(write)
    expect(yield* visit(CurrentSession.flush)).toMatchObject({ status: 503, cookies: [] })
  })
)

it.effect("onError maps a failed commit, and a reserved name fails in the handler", () =>
  Effect.gen(function* () {
    const onError = (error) => Effect.succeed(HttpServerResponse.text(error.reason, { status: 413 }))
    const visit = yield* visitor(MemoryStore.layer({ limits: { size: 10 } }), SessionMiddleware.make({ onError }))
    expect(yield* visit(CurrentSession.set("a", "too much data"))).toMatchObject({
      status: 413,
      text: "TooLarge",
      cookies: []
    })
    expect((yield* visit(Effect.flip(CurrentSession.set("_a", 1)))).body).toMatchObject({ reason: "Reserved" })
  })
)

it.effect("an explicit save stands, with its cookie, though the handler then fails", () =>
  Effect.gen(function* () {
    const visit = yield* visitor()
    yield* visit(Effect.all([write, CurrentSession.save, CurrentSession.set("b", 2), Effect.die("defect")]))
    expect((yield* visit(data)).body).toEqual({ a: 1 })
  })
)

it.effect("take commits itself alone, and sees the request's own changes", () =>
  Effect.gen(function* () {
    const visit = yield* visitor()
    yield* visit(CurrentSession.merge({ a: 1, b: 1 }))
    const take = (name) => Effect.map(CurrentSession.take(name), Option.getOrNull)
    yield* visit(Effect.all([CurrentSession.set("unsaved", 1), take("a"), Effect.die("defect")]))
    const { body } = yield* visit(
      Effect.all([CurrentSession.update("b", (n) => n.value + 1), CurrentSession.set("c", 3), take("b"), take("b")])
    )
    expect([body.slice(2), (yield* visit(data)).body]).toEqual([[2, null], { c: 3 }])
  })
)

it.effect("a write made while another fiber saves is kept", () =>
  Effect.gen(function* () {
    const point = yield* checkpoint
    const visit = yield* visitor(
      engineOver(intercept(newDriver(), (name, call) => (name === "insert" ? Effect.andThen(point.pause, call) : call)))
    )
    const other = Effect.andThen(
      point.reached,
      Effect.all([CurrentSession.set("b", 2), point.release], { concurrency: 2 })
    )
    yield* visit(Effect.all([Effect.andThen(write, CurrentSession.save), other], { concurrency: 2 }))
    expect((yield* visit(data)).body).toEqual({ a: 1, b: 2 })
  })
)

it.effect("a timeout outside the middleware does not cancel a logout", () =>
  Effect.gen(function* () {
    const { browser } = yield* site(MemoryStore.layer(), (app) =>
      Effect.timeout(SessionMiddleware.make()(app), "1 hour")
    )
    const visit = browser()
    yield* visit(write)
    const copy = browser(new Map(visit.jar))
    yield* visit(Effect.andThen(CurrentSession.flush, Effect.fail("typed")))
    expect((yield* copy(data)).body).toEqual({})
  })
)

it.effect("`ended` completes within its interval of a logout elsewhere, and not before", () =>
  Effect.gen(function* () {
    const watching = CurrentSession.ended({ every: 5 })
    let done = false
    const ended = yield* Effect.forkChild(Effect.map(watching, () => (done = true)))
    yield* TestClock.adjust("1 minute")
    yield* SessionStore.delete((yield* CurrentSession.session).key)
    expect(done).toBe(false)
    yield* TestClock.adjust("5 seconds")
    yield* Fiber.join(ended)
  }).pipe(Effect.provide(Testing.layer({ a: 1 })))
)

it.live("a WebSocket's writes are saved as they are made, and it closes on logout", () =>
  Effect.gen(function* () {
    const [{ browser, urlFor }, written] = [yield* site(MemoryStore.layer()), yield* Latch.make()]
    const visit = browser()
    const [{ name, value }] = (yield* visit(write)).cookies
    const handler = Effect.gen(function* () {
      const socket = yield* (yield* HttpServerRequest.HttpServerRequest).upgrade
      const messages = forEachMessage(socket, () => Effect.andThen(CurrentSession.set("b", 2), written.open))
      yield* Effect.raceFirst(messages, CurrentSession.ended({ every: "10 millis" }))
      return respond()
    })
    const client = new WebSocket(urlFor(handler), { headers: { cookie: `${name}=${value}` } })
    const closed = once(
      client.on("open", () => client.send("hello")),
      "close"
    )
    yield* written.await
    expect((yield* visit(data)).body).toEqual({ a: 1, b: 2 })
    yield* visit(CurrentSession.flush)
    yield* Effect.promise(() => closed)
  })
)

it.effect("a Secure cookie is always sent, with one warning if it leaves over plain HTTP", () =>
  Effect.gen(function* () {
    const lines = []
    const app = SessionMiddleware.make()(Effect.as(write, respond()))
    const { dispose, handler } = HttpEffect.toWebHandlerLayer(Effect.provide(app, logsInto(lines)), MemoryStore.layer())
    yield* Effect.addFinalizer(() => Effect.promise(dispose))
    const warnings = []
    for (const headers of [
      { host: "localhost:3000" },
      { host: "a.example", "x-forwarded-proto": "https" },
      { host: "a.example" },
      { host: "a.example" }
    ]) {
      const response = yield* Effect.promise(() => handler(new Request("http://localhost/", { headers })))
      expect(response.headers.get("set-cookie")).toContain("; Secure")
      warnings.push(lines.length)
    }
    expect(warnings).toEqual([0, 0, 1, 1])
  })
)

const noise = (bytes) => createHash("shake256", { outputLength: (bytes * 3) / 4 }).digest("base64")

it.effect.each([[true], [false]])("a cookie session grows and shrinks in chunks (encrypted: %s)", ([encrypt]) =>
  Effect.gen(function* () {
    const { browser } = yield* site(CookieStore.layer({ secret, encrypt }))
    const visit = browser()
    const grown = yield* visit(CurrentSession.set("tokens", noise(6000)))
    expect(grown.headers.getSetCookie().map((line) => line.length <= 4096)).toEqual([true, true])
    expect(yield* visit(CurrentSession.set("tokens", noise(40_000)))).toMatchObject({ status: 500, cookies: [] })
    expect((yield* visit(data)).body).toEqual({ tokens: noise(6000) })
    expect(yield* browser(new Map([...visit.jar].slice(0, 1)))(data)).toMatchObject({ status: 200, text: "{}" })
    yield* visit(CurrentSession.set("tokens", noise(11_200)))
    expect([visit.jar.size, (yield* visit(data)).body]).toEqual([3, { tokens: noise(11_200) }])
    yield* visit(CurrentSession.set("tokens", "x".repeat(40_000)))
    expect([visit.jar.size, (yield* visit(data)).body.tokens.length]).toEqual([1, 40_000])
    yield* visit(CurrentSession.set("tokens", noise(6000)))
    yield* visit(CurrentSession.flush)
    expect(visit.jar.size).toBe(0)
  })
)

it.effect("a cookie session is hidden unless only signed, and switching between the two logs nobody out", () =>
  Effect.gen(function* () {
    const [signed, encrypted] = yield* Effect.forEach([false, true], (encrypt) =>
      site(CookieStore.layer({ secret, encrypt }))
    )
    const jar = new Map()
    const readable = () => Buffer.from([...jar.values()][0].replace("v1.", ""), "base64url").includes("private")
    yield* signed.browser(jar)(CurrentSession.set("a", "private"))
    expect([readable(), (yield* encrypted.browser(jar)(data)).body, readable()]).toEqual([
      true,
      { a: "private" },
      false
    ])
  })
)

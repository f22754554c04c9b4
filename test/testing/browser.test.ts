// The pretend browser, and guards under it and under `Testing.layer`.
import {
  Deferred,
  describe,
  Effect,
  expect,
  Fiber,
  HttpServerRequest,
  HttpServerResponse,
  it,
  Option,
  Schema,
  TestClock
} from "#test/effect"
import { Auth, Csrf, CurrentSession, Flash, Session, SessionMiddleware } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import * as MemoryStore from "effect-session/MemoryStore"
import * as Testing from "effect-session/Testing"
import { randomBytes } from "node:crypto"
import { anyone } from "../support/auth.js"
import { engineOver, intercept, newDriver } from "../support/drivers.js"
import { secret } from "../support/engines.js"
import { withLogs } from "../support/http.js"

const auth = Auth.make({ backends: [anyone()], id: (user) => user })
const Visits = Session.field("visits", Schema.Number, { default: () => 0 })
const Total = Session.field("total", Schema.BigIntFromString, { default: () => 0n })
const Notices = Flash.make("notices", Schema.String)
const visit = CurrentSession.update(Visits, (n) => n + 1)
const seed = Effect.all([CurrentSession.set(Total, 12n), auth.login({ user: "ada" })])
const seeded = Effect.all([CurrentSession.get(Total), auth.requireUser()])
const whole = (handler) => SessionMiddleware.make()(Effect.map(handler, HttpServerResponse.jsonUnsafe))

const test = (name, body, layer = MemoryStore.layer()) => it.effect(name, () => Effect.provide(Effect.gen(body), layer))

describe("a pretend browser", () => {
  const stores = {
    memory: MemoryStore.layer(),
    cookies: CookieStore.layer({ secret }),
    "Testing.layer": Testing.layer()
  }
  for (const [name, layer] of Object.entries(stores)) {
    test(
      `keeps a session of its own over several requests, on ${name}`,
      function* () {
        const [first, second] = yield* Effect.all([Testing.browser(), Testing.browser({ visits: 10 })])
        expect(yield* Effect.all([first.run(visit), second.run(visit), first.run(visit)])).toEqual([1, 11, 2])
        const response = yield* first.fetch(whole(visit))
        expect(yield* Effect.promise(() => response.json())).toBe(3)
        expect(Object.keys(yield* first.cookies)).toEqual(["__Host-sessionid"])
      },
      layer
    )
  }

  test("starts logged in with typed fields, and loses its cookie at a logout", function* () {
    const browser = yield* Testing.browser(seed)
    expect(yield* browser.run(seeded)).toEqual([12n, "ada"])
    yield* browser.run(auth.logout)
    expect(yield* browser.cookies).toEqual({})
    expect(yield* Effect.flip(browser.run(seeded))).toMatchObject({ _tag: "LoginRequired" })
  })

  test("sends a cookie until the test clock passes its expiry", function* () {
    const browser = yield* Testing.browser(Effect.all([visit, CurrentSession.setExpiry("1 hour")]))
    const sent = browser.run(Effect.map(HttpServerRequest.HttpServerRequest, ({ headers }) => headers.cookie))
    yield* TestClock.adjust("3599 seconds")
    expect(yield* sent).toMatch(/^__Host-sessionid=/)
    yield* TestClock.adjust("1 second")
    expect([yield* sent, yield* browser.cookies, yield* browser.run(visit)]).toEqual([undefined, {}, 1])
  })

  test("keeps no cookie for more than 400 days", function* () {
    const browser = yield* Testing.browser(Effect.all([visit, CurrentSession.setExpiry("500 days")]))
    yield* TestClock.adjust("400 days")
    expect(yield* browser.cookies).toEqual({})
  })

  test("drops only the cookies with no lifetime at a restart", function* () {
    const remembered = yield* Testing.browser(visit)
    const forgotten = yield* Testing.browser(Effect.all([visit, CurrentSession.setExpiry(0)]))
    expect(yield* forgotten.run(visit)).toBe(2)
    yield* Effect.all([remembered.restart, forgotten.restart])
    expect([yield* remembered.run(visit), yield* forgotten.run(visit)]).toEqual([2, 1])
  })

  test(
    "sends a cookie only under its path",
    function* () {
      const browser = yield* Testing.browser({ visits: 5 })
      const at = (url) => browser.run(CurrentSession.get(Visits), url)
      expect(yield* Effect.forEach(["/shop", "/shop/cart?a=1", "/shopping", "/"], at)).toEqual([5, 5, 0, 0])
    },
    MemoryStore.layer({ cookie: { path: "/shop" } })
  )

  test(
    "carries a session of several cookies, and drops those that it no longer needs",
    function* () {
      const token = randomBytes(4000).toString("base64")
      const browser = yield* Testing.browser({ token, visits: 1 })
      expect(Object.keys(yield* browser.cookies)).toHaveLength(2)
      expect(yield* browser.run(CurrentSession.pop("token"))).toEqual(Option.some(token))
      expect(Object.keys(yield* browser.cookies)).toHaveLength(1)
    },
    CookieStore.layer({ secret })
  )

  test("counts each of its parallel requests", function* () {
    const browser = yield* Testing.browser(visit)
    yield* Effect.all(Array(20).fill(browser.run(visit)), { concurrency: "unbounded" })
    expect(yield* browser.run(CurrentSession.get(Visits))).toBe(21)
  })

  test("sees a guard's redirect, and what was stored on the way to it", function* () {
    const browser = yield* Testing.browser()
    const guarded = Effect.andThen(Notices.add("Log in first"), auth.requireUser({ redirectTo: "/login" }))
    const location = "/login?next=%2Faccount%3Ftab%3D2"
    expect(yield* Effect.flip(browser.run(guarded, "/account?tab=2"))).toMatchObject({ location })
    const response = yield* browser.fetch(whole(guarded), "/account?tab=2")
    expect(response.headers.get("location")).toBe(location)
    expect(yield* browser.run(Notices.take)).toHaveLength(2)
  })

  test("passes Csrf.guard, unless it posts from another origin", function* () {
    const browser = yield* Testing.browser()
    const post = (headers) => browser.run(Csrf.guard()(visit), "/", { method: "POST", headers })
    expect(yield* post({})).toBe(1)
    expect(yield* Effect.flip(post({ origin: "https://other.example" }))).toMatchObject({ reason: "CrossOrigin" })
  })

  test("posts a form with the token from an earlier page", function* () {
    const browser = yield* Testing.browser()
    const token = yield* browser.run(Csrf.token)
    const form = Effect.flatMap(HttpServerRequest.HttpServerRequest, (request) => request.text)
    const app = whole(Effect.as(Effect.flatMap(form, Csrf.verify), "sent"))
    const post = (body) => Effect.map(browser.fetch(app, "/", { method: "POST", body }), ({ status }) => status)
    expect([yield* post(token), yield* post("stale")]).toEqual([200, 403])
  })

  test("saves nothing for a handler that answers 500 or crashes, and logs the crash", function* () {
    const browser = yield* Testing.browser(visit)
    const crash = Effect.andThen(visit, Effect.die(new Error("out of stock")))
    expect((yield* browser.run(Effect.as(visit, HttpServerResponse.empty({ status: 500 })))).status).toBe(500)
    expect(yield* Effect.catchDefect(browser.run(crash), ({ message }) => Effect.succeed(message))).toBe("out of stock")
    yield* withLogs(function* (lines) {
      expect((yield* browser.fetch(whole(crash))).status).toBe(500)
      expect(lines.join()).toMatch(/out of stock/)
    })
    expect(yield* browser.run(visit)).toBe(2)
  })

  test(
    "fails with the error of a commit that failed",
    function* () {
      const browser = yield* Testing.browser(visit)
      expect(yield* Effect.flip(browser.run(visit))).toMatchObject({ _tag: "SessionStoreError" })
    },
    engineOver(intercept(newDriver(), (name, call) => (name === "replace" ? Effect.fail(new Error("down")) : call)))
  )

  test("runs handlers on the test clock", function* () {
    const [browser, started] = yield* Effect.all([Testing.browser(), Deferred.make()])
    const slow = Effect.all([Deferred.succeed(started, undefined), Effect.sleep("1 day"), visit])
    const request = yield* Effect.forkChild(browser.run(slow))
    yield* Effect.all([Deferred.await(started), TestClock.adjust("1 day"), Fiber.join(request)])
    expect(yield* browser.run(visit)).toBe(2)
  })

  test("disconnects when its request is interrupted", function* () {
    const [browser, started, stopped] = yield* Effect.all([Testing.browser(), Deferred.make(), Deferred.make()])
    const endless = Effect.all([visit, Deferred.succeed(started, undefined), Effect.never])
    const request = yield* Effect.forkChild(browser.run(Effect.ensuring(endless, Deferred.succeed(stopped, undefined))))
    yield* Effect.all([Deferred.await(started), Fiber.interrupt(request), Deferred.await(stopped)])
    expect(yield* browser.cookies).toEqual({})
  })
})

describe("Testing.layer", () => {
  const guard = Effect.flip(auth.requireUser({ redirectTo: "/login" }))

  test(
    "starts logged in with typed fields, which are already stored",
    function* () {
      expect(yield* Csrf.guard()(seeded)).toEqual([12n, "ada"])
      yield* CurrentSession.set(Total, 13n)
      expect(Session.get(yield* Testing.respond(500), Total)).toBe(12n)
    },
    Testing.layer(seed)
  )

  test(
    "gives guards a request",
    function* () {
      expect((yield* guard).location).toBe("/login?next=%2F")
    },
    Testing.layer()
  )

  it.effect("leaves in place a request that the test provides", () =>
    Effect.gen(function* () {
      expect((yield* guard).location).toBe("/login?next=%2Fmine")
    }).pipe(
      Effect.provide(Testing.layer()),
      Effect.provideService(
        HttpServerRequest.HttpServerRequest,
        HttpServerRequest.fromWeb(new Request("https://localhost/mine"))
      )
    )
  )
})

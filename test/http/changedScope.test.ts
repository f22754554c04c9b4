// The cookie engine after a deploy that changes the cookie's domain or path, when a browser may hold two of our cookies.
import {
  Effect,
  expect,
  HttpServer,
  HttpServerRequest,
  HttpServerResponse,
  it,
  Layer,
  Option,
  TestClock
} from "#test/effect"
import { Auth, CurrentSession, SessionMiddleware } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import { anyone } from "../support/auth.js"
import { launch } from "../support/browser.js"
import { has, secret } from "../support/engines.js"
import { listen, site } from "../support/http.js"

const auth = Auth.make({ backends: [anyone()], id: String })
const pages = { ann: auth.login({ user: "ann" }), bob: auth.login({ user: "bob" }), out: auth.logout, me: Effect.void }

const app = Effect.gen(function* () {
  const { url } = yield* HttpServerRequest.HttpServerRequest
  yield* pages[url.split("/").at(-1)] ?? Effect.void
  return HttpServerResponse.text(Option.getOrElse(yield* auth.getUser, () => "nobody"))
})

// Browsers do not tell a host's ports apart, so two servers stand for one site before and after a deploy.
const deploy = (cookie) => {
  const store = CookieStore.layer({ secret, cookie: { name: "id", secure: false, ...cookie } })
  const server = Layer.provide(HttpServer.serve(SessionMiddleware.make()(app)), store)
  return Effect.map(listen(server), (base) => `${base.replace("127.0.0.1", "www.shop.localhost")}/app`)
}

it.live.skipIf(!has.browser)("in Chromium, the browser ends logged out whichever way the cookie's scope changed", () =>
  Effect.gen(function* () {
    const browser = yield* Effect.acquireRelease(Effect.promise(launch), (one) => Effect.promise(() => one.close()))
    const [plain, shared, narrow] = yield* Effect.forEach([{}, { domain: "shop.localhost" }, { path: "/app" }], deploy)
    const changes = [
      [plain, shared],
      [shared, plain],
      [plain, narrow],
      [narrow, plain],
      [shared, narrow]
    ]
    for (const [before, after] of changes) {
      const seen = yield* Effect.promise(async () => {
        const page = await browser.newPage()
        const visits = async (...urls) => {
          for (const url of urls) await page.goto(url)
          return (await page.goto(`${after}/me`)).text()
        }
        return [
          await visits(`${before}/ann`),
          await visits(`${after}/out`),
          await visits(`${before}/ann`, `${after}/bob`),
          await visits(`${after}/out`),
          await page.context().cookies()
        ]
      })
      expect(seen).toEqual(["ann", "nobody", "bob", "nobody", []])
    }
  })
)

const insecure = CookieStore.layer({ secret, cookie: { secure: false } })

it.effect("of two cookies, the one that was saved later is the session, in either order", () =>
  Effect.gen(function* () {
    const { browser } = yield* site(insecure)
    const saved = (n) =>
      Effect.map(browser()(CurrentSession.set("n", n)), ({ cookies }) => `sessionid=${cookies[0].value}`)
    const [older, , newer] = yield* Effect.all([saved(1), TestClock.adjust("1 second"), saved(2)])
    for (const cookie of [`${older}; ${newer}`, `${newer}; ${older}`]) {
      expect((yield* browser()(CurrentSession.values, { headers: { cookie } })).body).toEqual([2])
    }
  })
)

it.effect("a logout removes no cookie that may be another application's", () =>
  Effect.gen(function* () {
    const { browser } = yield* site(CookieStore.layer({ secret, cookie: { domain: "shop.example" } }))
    const ours = `sessionid=${(yield* browser()(pages.ann)).cookies[0].value}`
    const removals = (cookie) =>
      Effect.map(browser()(pages.out, { headers: { cookie } }), ({ cookies }) => cookies.map(({ domain }) => domain))
    expect(yield* removals(ours)).toEqual([undefined, "shop.example"])
    expect(yield* removals(`sessionid=theirs; ${ours}`)).toEqual(["shop.example"])
  })
)

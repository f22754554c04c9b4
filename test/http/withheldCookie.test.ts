// Requests from another site, with which the browser holds a SameSite cookie back.
import { Effect, expect, HttpServerResponse, it, Schema } from "#test/effect"
import { Auth, Csrf, CurrentSession, Flash, SessionHost, SessionStore, UserSessions } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import { anyone } from "../support/auth.js"
import { launch } from "../support/browser.js"
import { has, secret } from "../support/engines.js"
import { site } from "../support/http.js"
import { addToCart, overlap, shop } from "../support/shop.js"

const Notices = Flash.make("notices", Schema.String)
const main = "__Host-sessionid"
const strict = { store: { cookie: { sameSite: "strict" } } }

const postBack = { method: "POST", headers: { cookie: "", "sec-fetch-site": "cross-site" } }
const olderPostBack = { method: "POST", headers: { cookie: "", origin: "https://pay.example" } }
const postBackWith = (cookie) => ({ ...postBack, headers: { ...postBack.headers, cookie } })
const link = { headers: { cookie: "", "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" } }
const ownForm = { method: "POST", headers: { "sec-fetch-site": "same-origin" } }

it.effect.each([
  ["a POST", {}, postBack, Notices.add("Paid.")],
  ["a POST from a browser that sends only its origin", {}, olderPostBack, Notices.add("Paid.")],
  ["a POST with a cookie whose name ends in ours", {}, postBackWith(`shop${main}=1`), Notices.add("Paid.")],
  ["a POST with a cookie whose value mentions ours", {}, postBackWith(`back=/?${main}=1`), Notices.add("Paid.")],
  ["a link, under SameSite=Strict,", strict, link, Csrf.token]
])("%s from another site leaves the visitor logged in", ([, options, init, handler]) =>
  Effect.gen(function* () {
    const { login, seenBy, visitor } = yield* shop(options)
    const visit = yield* visitor(login("ada"), addToCart("tea"))
    expect([(yield* visit(handler, init)).status, yield* seenBy(visit)]).toEqual([200, ["ada", ["tea"]]])
  })
)

it.effect("a link that would have carried the cookie gets the main one", () =>
  Effect.gen(function* () {
    const visit = (yield* shop()).browser()
    yield* visit(addToCart("tea"), link)
    expect([...visit.jar.keys()]).toEqual([main])
  })
)

it.effect.each([
  ["no cookie", []],
  ["a dead cookie", [[main, "d".repeat(32)]]]
])("a visitor with %s who arrives so has a session, which their next write moves to the main cookie", ([, cookies]) =>
  Effect.gen(function* () {
    const { browser, seenBy } = yield* shop()
    const visit = browser(new Map(cookies))
    yield* visit(addToCart("tea"), postBack)
    expect(yield* seenBy(visit)).toEqual([null, ["tea"]])
    yield* visit(addToCart("milk"))
    expect([[...visit.jar.keys()], yield* seenBy(visit)]).toEqual([[main], [null, ["tea", "milk"]]])
  })
)

it.effect("a login by such a POST sets the main cookie, as does one that the application makes with cycleKey", () =>
  Effect.gen(function* () {
    const { login, seenBy, visitor } = yield* shop()
    const visit = yield* visitor(login("ada"))
    yield* visit(login("bob"), postBack)
    expect(yield* seenBy(visit)).toEqual(["bob", []])
    yield* visit(Effect.andThen(CurrentSession.cycleKey, addToCart("own login")), postBack)
    expect(yield* seenBy(visit)).toEqual([null, ["own login"]])
  })
)

it.effect("a logout ends both sessions, and removes both cookies", () =>
  Effect.gen(function* () {
    const { auth, login, run, visitor } = yield* shop()
    const visit = yield* visitor(login("ada"))
    yield* visit(addToCart("tea"), postBack)
    const keys = [...visit.jar.values()]
    yield* visit(auth.logout)
    expect([visit.jar.size, yield* run(Effect.forEach(keys, SessionStore.exists))]).toEqual([0, [false, false]])
  })
)

it.effect("a late write does not take the second cookie's session for the browser's own", () =>
  Effect.gen(function* () {
    const { login, run, seenBy, visitor } = yield* shop()
    const visit = yield* visitor(addToCart("tea"))
    yield* visit(Notices.add("Paid."), postBack)
    const late = yield* overlap(visit, { meanwhile: visit(login("ada")), after: addToCart("milk") })
    expect([late.status, yield* seenBy(visit)]).toEqual([400, ["ada", ["tea"]]])
    expect((yield* run(UserSessions.list("ada"))).length).toBe(1)
  })
)

it.effect("the form on a page that was reached by such a link works, from this site alone and until a login", () =>
  Effect.gen(function* () {
    const { login, visitor } = yield* shop(strict)
    const visit = yield* visitor(login("ada"))
    const token = (yield* visit(Csrf.token, link)).body
    const statusOf = (init) => Effect.map(visit(Csrf.verify(token), init), ({ status }) => status)
    yield* visit(addToCart("tea"))
    const sibling = { method: "POST", headers: { "sec-fetch-site": "same-site" } }
    expect([yield* statusOf(ownForm), yield* statusOf(sibling)]).toEqual([200, 403])
    yield* visit(login("ada"))
    expect(yield* statusOf(ownForm)).toBe(403)
  })
)

it.effect("a second call of SessionHost.run in such a request does not move the key to the main cookie", () =>
  Effect.gen(function* () {
    const host = { request: new Request("https://localhost/", postBack), response: new Headers() }
    yield* (yield* shop()).run(Effect.forEach(["tea", "milk"], (item) => SessionHost.run(host, addToCart(item))))
    expect(host.response.getSetCookie().map((line) => line.split("=")[0])).toEqual([`${main}.guest`])
  })
)

it.effect("the cookie engine keeps the login too", () =>
  Effect.gen(function* () {
    const auth = Auth.make({ backends: [anyone()], id: String })
    const visit = (yield* site(CookieStore.layer({ secret }))).browser()
    yield* Effect.all([visit(auth.login({ user: "ada" })), visit(Notices.add("Paid."), postBack)])
    expect((yield* visit(auth.requireUser())).body).toBe("ada")
    yield* visit(auth.logout)
    expect(visit.jar.size).toBe(0)
  })
)

it.live.skipIf(!has.browser)("in Chromium, a visitor who comes back from a payment page is still logged in", () =>
  Effect.gen(function* () {
    const browser = yield* Effect.acquireRelease(Effect.promise(launch), (one) => Effect.promise(() => one.close()))
    const { login, urlFor, userId } = yield* shop()
    const back = urlFor(Effect.andThen(Notices.add("Paid."), userId))
    const form = HttpServerResponse.html(`<form method="post" action="${back}"><button>Pay</button></form>`)
    const seen = yield* Effect.promise(async () => {
      const page = await browser.newPage()
      await page.goto(urlFor(login("ada")))
      // To a browser, this name for the same server is another site.
      await page.goto(urlFor(Effect.succeed(form)).replace("127.0.0.1", "localhost"))
      const [posted] = await Promise.all([page.waitForResponse(back), page.waitForURL(back), page.click("button")])
      return [await posted.json(), await (await page.goto(urlFor(userId))).json()]
    })
    expect(seen).toEqual([null, "ada"])
  })
)

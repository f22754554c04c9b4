import { Effect, expect, HttpServerResponse, it } from "#test/effect"
import { Csrf, CurrentSession } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import { createHash } from "node:crypto"
import { launch } from "../support/browser.js"
import { has, secret } from "../support/engines.js"
import { site } from "../support/http.js"
import { shop } from "../support/shop.js"

const newPage = Effect.flatMap(
  Effect.acquireRelease(Effect.promise(launch), (browser) => Effect.promise(() => browser.close())),
  (browser) => Effect.promise(() => browser.newPage())
)

it.live.skipIf(!has.browser)("Chromium keeps every chunk, then drops them all on logout", () =>
  Effect.gen(function* () {
    const page = yield* newPage
    for (const cookie of [{}, { name: "__Secure-id", sameSite: "none" }, { sameSite: "none", partitioned: true }]) {
      const chunks = cookie.partitioned ? 2 : 3
      const tokens = createHash("shake256", { outputLength: chunks * 2750 }).digest("base64")
      const { urlFor } = yield* site(CookieStore.layer({ secret, cookie }))
      const visit = (handler) =>
        Effect.promise(async () => [
          await (await page.goto(urlFor(handler))).json(),
          (await page.context().cookies()).length
        ])
      yield* visit(CurrentSession.set("tokens", tokens))
      expect([yield* visit(CurrentSession.values), yield* visit(CurrentSession.flush)]).toEqual([
        [[tokens], chunks],
        [null, 0]
      ])
    }
  })
)

it.live.skipIf(!has.browser)("the CSRF guard refuses a form that Chromium posts from another origin", () =>
  Effect.gen(function* () {
    const [page, ours, other] = [
      yield* newPage,
      yield* site(CookieStore.layer({ secret })),
      yield* site(CookieStore.layer({ secret }))
    ]
    const target = ours.urlFor(Csrf.guard()(Effect.void))
    const postFrom = async ({ urlFor }) => {
      await page.goto(
        urlFor(
          Effect.succeed(HttpServerResponse.html(`<form method="post" action="${target}"><button>Send</button></form>`))
        )
      )
      return (
        await Promise.all([page.waitForResponse(target), page.waitForURL(target), page.click("button")])
      )[0].status()
    }
    expect(yield* Effect.promise(async () => [await postFrom(ours), await postFrom(other)])).toEqual([200, 403])
  })
)

it.live.skipIf(!has.browser)("Back does not show a guarded page after a logout, with the back/forward cache on", () =>
  Effect.gen(function* () {
    const launched = Effect.promise(() => launch({ ignoreDefaultArgs: ["--disable-back-forward-cache"] }))
    const browser = yield* Effect.acquireRelease(launched, (browser) => Effect.promise(() => browser.close()))
    const { auth, login, urlFor } = yield* shop()
    const html = (text) => HttpServerResponse.html(`<!doctype html><p>${text}</p>`)
    const account = urlFor(Effect.as(auth.requireUser(), html("Private")))
    const text = yield* Effect.promise(async () => {
      const page = await browser.newPage()
      await page.goto(urlFor(login("ada")))
      await page.goto(account)
      await page.goto(urlFor(Effect.as(auth.logout, html("Bye"))))
      await page.goBack({ waitUntil: "commit" })
      return page.textContent("body")
    })
    expect(text).toContain("Log in to continue.")
  })
)

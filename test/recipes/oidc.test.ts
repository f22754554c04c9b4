import { Effect, expect, it, Option, TestClock } from "#test/effect"
import * as MemoryStore from "effect-session/MemoryStore"
import { once } from "node:events"
import { createServer } from "node:http"
import Provider from "oidc-provider"
import * as client from "openid-client"
import { fetchWith, site } from "../support/http.js"
import { recipe } from "../support/recipes.js"

const { oidc } = await recipe("oidc.ts")

// The provider redirects here, and the test hands that query to `finish`, so nothing is fetched from this address.
const callbackUrl = "http://127.0.0.1/callback"

/** A real provider on loopback, at which whoever is named in the header `x-person` signs in and consents. */
const provider = Effect.gen(function* () {
  const server = yield* Effect.acquireRelease(
    Effect.sync(() => createServer().listen(0, "127.0.0.1")),
    (server) => Effect.sync(() => server.close().closeAllConnections())
  )
  yield* Effect.promise(() => once(server, "listening"))
  const issuer = `http://127.0.0.1:${server.address().port}`
  const app = new Provider(issuer, {
    clients: [{ client_id: "shop", client_secret: "a client secret", redirect_uris: [callbackUrl] }],
    features: { devInteractions: { enabled: false } },
    pkce: { required: () => true }
  })
  const handle = app.callback()
  server.on("request", async (request, response) => {
    if (!request.url.startsWith("/interaction/")) return handle(request, response)
    const accountId = request.headers["x-person"]
    const grant = new app.Grant({ accountId, clientId: "shop" })
    grant.addOIDCScope("openid")
    await app.interactionFinished(request, response, { login: { accountId }, consent: { grantId: await grant.save() } })
  })
  const authentication = client.ClientSecretBasic("a client secret")
  const options = { execute: [client.allowInsecureRequests] }
  return yield* Effect.promise(() => client.discovery(new URL(issuer), "shop", undefined, authentication, options))
})

/** Follows the provider's redirects as a browser would, and gives the query that it sends to the callback. */
const signInAtProvider = (address, person) =>
  Effect.promise(async () => {
    const jar = new Map()
    let url = new URL(address)
    while (!url.href.startsWith(callbackUrl)) {
      const { headers, status, text } = await fetchWith(jar, url, { headers: { "x-person": person } })
      expect(status, text).toBe(303)
      url = new URL(headers.get("location"), url)
    }
    return url.search
  })

const setUp = Effect.gen(function* () {
  const { auth, finish, start } = oidc(yield* provider, callbackUrl, {
    findOrCreate: (_, subject) => Effect.succeed({ id: subject }),
    findById: (id) => Effect.succeedSome({ id })
  })
  const { browser } = yield* site(MemoryStore.layer())
  return (jar = new Map()) => {
    const visit = browser(jar)
    const body = (handler) => Effect.map(visit(handler), ({ body }) => body)
    return {
      jar,
      start: Effect.flatMap(body(start), (address) => signInAtProvider(address, "ada")),
      finish: (query) =>
        body(Effect.match(finish(query), { onSuccess: ({ id }) => id, onFailure: ({ _tag }) => _tag })),
      who: body(Effect.map(auth.getUser, (user) => Option.getOrNull(user)?.id))
    }
  }
})

it.effect("two tabs that sign in at once both finish, in either order, and neither callback works twice", () =>
  Effect.gen(function* () {
    const newBrowser = yield* setUp
    for (const reversed of [false, true]) {
      const browser = newBrowser()
      const tabs = [yield* browser.start, yield* browser.start]
      for (const query of reversed ? tabs.toReversed() : tabs) {
        expect([yield* browser.finish(query), yield* browser.who]).toEqual(["ada", "ada"])
      }
      for (const query of tabs) expect(yield* browser.finish(query)).toBe("SignInFailed")
    }
  })
)

it.effect("a callback that crosses another tab's login is refused, and works when it is sent again", () =>
  Effect.gen(function* () {
    const newBrowser = yield* setUp
    const browser = newBrowser()
    const [first, second] = yield* Effect.all([browser.start, browser.start])
    const oldCookies = new Map(browser.jar)
    expect(yield* browser.finish(first)).toBe("ada")

    const crossing = newBrowser(new Map(oldCookies))
    expect([yield* crossing.finish(second), crossing.jar]).toEqual(["SessionInterrupted", oldCookies])
    expect([yield* browser.finish(second), yield* browser.who]).toEqual(["ada", "ada"])
  })
)

it.effect("a callback logs nobody in from another browser, with another sign-in's code, or after ten minutes", () =>
  Effect.gen(function* () {
    const newBrowser = yield* setUp
    const browser = newBrowser()
    const [first, second, third] = yield* Effect.all([browser.start, browser.start, browser.start])
    expect(yield* newBrowser().finish(first)).toBe("SignInFailed")

    const mixed = new URLSearchParams(first)
    mixed.set("code", new URLSearchParams(second).get("code"))
    expect(yield* browser.finish(`?${mixed}`)).toBe("SignInFailed")

    yield* TestClock.adjust("11 minutes")
    expect([yield* browser.finish(third), yield* browser.who]).toEqual(["SignInFailed", null])
  })
)

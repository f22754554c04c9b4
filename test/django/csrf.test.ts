import { Effect, expect, HttpServerResponse, it, Layer } from "#test/effect"
import { Auth, Csrf } from "effect-session"
import * as Django from "effect-session/Django"
import * as MemoryStore from "effect-session/MemoryStore"
import { anyone } from "../support/auth.js"
import { scratch, secret } from "../support/engines.js"
import { site } from "../support/http.js"

const auth = Auth.make({ backends: [anyone()], id: String })
const logIn = auth.login({ user: "ada" })
const planted = "a".repeat(32)
const layer = (options) => Django.layerFile({ secret, directory: scratch(), ...options })
const csrfCookies = ({ cookies }) => cookies.filter(({ name }) => name !== "sessionid")

it.effect("a first token sets Django's cookie, privately, and stores no session", () =>
  Effect.gen(function* () {
    const visit = (yield* site(layer({ csrfUseSessions: false }))).browser()
    const first = yield* visit(Effect.all([Csrf.token, Csrf.token], { concurrency: 2 }))
    const value = expect.stringMatching(/^[a-zA-Z0-9]{32}$/)
    expect(first.cookies).toEqual([{ name: "csrftoken", value, path: "/", samesite: "Lax", "max-age": "31449600" }])
    expect(first.headers.get("cache-control")).toBe("private")

    const second = yield* visit(Csrf.token)
    expect([second.cookies, second.headers.get("vary")]).toEqual([[], "Cookie"])
    for (const token of [...first.body, second.body]) expect((yield* visit(Csrf.verify(token))).status).toBe(200)
    visit.jar.clear()
    for (const token of [second.body, "", undefined]) expect((yield* visit(Csrf.verify(token))).status).toBe(403)
  })
)

it.effect("a token made after a login, in the same request, fits the new cookie", () =>
  Effect.gen(function* () {
    const { browser } = yield* site(layer({ csrfUseSessions: false }))
    for (const jar of [new Map(), new Map([["csrftoken", planted]])]) {
      const visit = browser(jar)
      const response = yield* visit(Effect.all([Csrf.token, logIn, Csrf.token]))
      const [before, , after] = response.body
      expect(csrfCookies(response)).toHaveLength(1)
      expect([(yield* visit(Csrf.verify(before))).status, (yield* visit(Csrf.verify(after))).status]).toEqual([
        403, 200
      ])
    }
  })
)

it.effect("a login that is not committed leaves the cookie, so its form can be sent again", () =>
  Effect.gen(function* () {
    const visit = (yield* site(layer({ csrfUseSessions: false }))).browser(new Map([["csrftoken", planted]]))
    const failed = yield* visit(Effect.as(logIn, HttpServerResponse.empty({ status: 500 })))
    expect(failed.cookies).toEqual([])
  })
)

it.effect("by default tokens ignore Django's cookie, and a login replaces it only if the browser has one", () =>
  Effect.gen(function* () {
    const csrfCookie = { name: "xsrf", domain: "example.com", httpOnly: true, sameSite: "strict", age: 60 }
    const { browser } = yield* site(layer({ csrfCookie, cookie: { secure: true } }))
    const visit = browser(new Map([["xsrf", planted]]))
    expect((yield* visit(Csrf.verify(planted))).status).toBe(403)
    expect(csrfCookies(yield* visit(logIn))).toEqual([
      {
        name: "xsrf",
        value: expect.not.stringContaining(planted),
        domain: "example.com",
        path: "/",
        httponly: true,
        secure: true,
        samesite: "Strict",
        "max-age": "60"
      }
    ])
    expect(csrfCookies(yield* browser()(logIn))).toEqual([])
  })
)

it.effect("a store that is not Django's leaves a cookie of that name alone", () =>
  Effect.gen(function* () {
    const visit = (yield* site(MemoryStore.layer())).browser(new Map([["csrftoken", planted]]))
    yield* visit(logIn)
    expect(visit.jar.get("csrftoken")).toBe(planted)
  })
)

it.effect.each([
  [{ sameSite: "none" }, /^csrfCookie.secure/],
  [{ name: "a b" }, /^csrfCookie.name \(CSRF_COOKIE_NAME\)/]
])("the CSRF cookie %j is refused at start-up", ([csrfCookie, message]) =>
  Effect.map(Effect.flip(Layer.build(layer({ csrfCookie }))), (error) => expect(error.message).toMatch(message))
)

it.effect.each([[null], ["None"]])("an age of %s gives a cookie that ends with the browser", ([age]) =>
  Effect.gen(function* () {
    const visit = (yield* site(layer({ csrfUseSessions: false, csrfCookie: { age } }))).browser()
    const { cookies } = yield* visit(Csrf.token)
    expect(cookies).toEqual([{ name: "csrftoken", value: expect.any(String), path: "/", samesite: "Lax" }])
  })
)

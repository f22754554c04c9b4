// Sessions under HttpApi, as a derived client sees them.
import {
  endpointWith,
  errorWith,
  HttpApi,
  HttpApiClient,
  HttpApiError,
  HttpApiGroup,
  OpenApi,
  serveApi
} from "#test/apis"
import { beforeAll, describe, Effect, expect, it, Layer } from "#test/effect"
import { CurrentSession, SessionApi, SessionDataError, SessionInterrupted, SessionStoreError } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { httpClientWith } from "../support/clients.js"
import { fetchWith, listen } from "../support/http.js"
import { recipe } from "../support/recipes.js"
import { addToCart, overlap, shop } from "../support/shop.js"

const start = (errors, options) =>
  Effect.gen(function* () {
    const site = yield* shop()
    const api = HttpApi.make("api").add(
      HttpApiGroup.make("g").add(endpointWith(errors)).middleware(SessionApi.Sessions)
    )
    let current
    const server = Layer.provide(
      serveApi(api, () => Effect.asVoid(current)),
      SessionApi.layer(options)
    )
    const baseUrl = yield* listen(Layer.provide(server, Layer.succeedContext(site.context)))
    const jar = new Map()
    const client = yield* Effect.provide(HttpApiClient.make(api, { baseUrl }), httpClientWith(jar))
    const using = (request) => (handler) => Effect.suspend(() => ((current = handler), request))
    const call = using(Effect.suspend(() => client.g.call()))
    const fetched = using(Effect.promise(() => fetchWith(jar, baseUrl)))
    return { ...site, call, failureOf: (handler) => Effect.flip(call(handler)), fetched, jar }
  })

const ours = [
  new SessionInterrupted({ reason: "Ended", retryable: true }),
  new SessionDataError({ reason: "TooLarge", path: ["private"], message: "private" }),
  new SessionStoreError({ reason: "Timeout", message: "private" })
]

const tagged = [400, 500, 503].map((status) => ({
  schema: errorWith(`Own${status}`, status),
  error: { _tag: `Own${status}` }
}))

const empty = ["BadRequest", "InternalServerError", "ServiceUnavailable"].map((name) => ({
  schema: HttpApiError[`${name}NoContent`] ?? HttpApiError[name],
  error: new HttpApiError[name]()
}))

it.live.each([
  ["a body", tagged],
  ["no body", empty]
])("a client tells the session's 400, 500 and 503 from an endpoint's own with %s", ([, own]) =>
  Effect.gen(function* () {
    const { failureOf } = yield* start(own.map(({ schema }) => schema))
    for (const { error } of own) expect((yield* failureOf(Effect.fail(error)))._tag).toBe(error._tag)
    for (const error of ours) {
      const seen = yield* failureOf(Effect.fail(error))
      expect(seen).toBeInstanceOf(error.constructor)
      expect([seen.reason, seen.retryable]).toEqual([error.reason, error.retryable])
    }
  })
)

it.live("a crash does not look like a session error", () =>
  Effect.gen(function* () {
    const { failureOf } = yield* start([])
    expect((yield* failureOf(Effect.die("crash")))._tag).not.toMatch(/^Session/)
  })
)

it.live("an error's message and path stay on the server", () =>
  Effect.gen(function* () {
    const { fetched } = yield* start([])
    const responses = yield* Effect.forEach(ours, (error) => fetched(Effect.fail(error)))
    expect(responses.map(({ body, status }) => [status, body])).toEqual([
      [400, { _tag: "SessionInterrupted", reason: "Ended", retryable: true }],
      [500, { _tag: "SessionDataError", reason: "TooLarge" }],
      [503, { _tag: "SessionStoreError", reason: "Timeout" }]
    ])
  })
)

it.live("a failed commit reaches the client as its error", () =>
  Effect.gen(function* () {
    const { failureOf, state } = yield* start([])
    state.around = () => Effect.fail("down")
    expect(yield* failureOf(addToCart("tea"))).toBeInstanceOf(SessionStoreError)
  })
)

it.live("a commit under a key that has just moved says to try again", () =>
  Effect.gen(function* () {
    const { browser, call, fetched, jar } = yield* start([])
    yield* call(addToCart("tea"))
    const meanwhile = browser(jar)(CurrentSession.cycleKey)
    const { body, headers, status } = yield* overlap(fetched, { meanwhile, after: addToCart("milk") })
    expect([status, headers.get("retry-after"), body.retryable]).toEqual([400, "1", true])
  })
)

describe("the manual's API", () => {
  const manual = {}
  beforeAll(async () => {
    for (const name of ["api.ts", "apiServer.ts", "apiClient.ts"]) Object.assign(manual, await recipe(name, "api"))
  })
  const serve = Effect.suspend(() =>
    listen(Layer.provide(manual.Server, MemoryStore.layer({ cookie: { secure: false } })))
  )
  const clientOf = (baseUrl, headers) =>
    Effect.provide(HttpApiClient.make(manual.api, { baseUrl }), httpClientWith(new Map(), headers))

  it.live("keeps a derived client logged in", () =>
    Effect.gen(function* () {
      const url = yield* serve
      expect(yield* manual.whoAmI(url)).toBe("ada")
      const stranger = yield* clientOf(url)
      expect((yield* Effect.flip(stranger.account.me()))._tag).toBe("LoginRequired")
    })
  )

  it.live("refuses another site's request with a typed error", () =>
    Effect.gen(function* () {
      const url = yield* serve
      const foreign = yield* clientOf(url, { origin: "https://other.example" })
      expect(yield* Effect.flip(foreign.account.logOut())).toMatchObject({ _tag: "CsrfError", reason: "CrossOrigin" })
      const own = yield* clientOf(url, { origin: url })
      expect(yield* Effect.isSuccess(own.account.logOut())).toBe(true)
    })
  )

  it("asks for the cookie in OpenAPI only where a login is needed", () => {
    const { components, paths } = OpenApi.fromApi(manual.api)
    expect([paths["/login"].post.security, paths["/me"].get.security]).toEqual([[], [{ session: [] }]])
    expect(components.securitySchemes.session.in).toBe("cookie")
    expect(JSON.stringify(paths["/login"].post.responses[503])).toContain("SessionStoreError")
  })
})

it("markGuarded keeps other schemes, and marks a guarded endpoint that had no mark", () => {
  const guarded = { responses: { 401: { $ref: "#/components/schemas/LoginRequired" } }, security: [] }
  const keyed = { responses: { 401: {} }, security: [{ session: [], apiKey: [] }, { bearer: [] }] }
  const document = { security: [{ session: [] }], paths: { "/": { get: guarded, post: keyed } } }
  const { paths, security } = SessionApi.markGuarded(document)
  expect([security, paths["/"].get.security, paths["/"].post.security]).toEqual([
    [],
    [{ session: [] }],
    [{ apiKey: [] }, { bearer: [] }]
  ])
})

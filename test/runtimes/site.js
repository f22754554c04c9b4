// The site that every runtime serves, as a web handler. The first part of a path names the engine.
import * as HttpServerRequest from "#effect/http/HttpServerRequest"
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import { webHandler } from "#port/http"
import { Auth, Csrf, CurrentSession, Password, Session, SessionMiddleware } from "effect-session"
import * as Testing from "effect-session/Testing"
import * as Effect from "effect/Effect"
import * as ManagedRuntime from "effect/ManagedRuntime"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"

const Visits = Session.field("visits", Schema.Number, { default: () => 0 })

const users = new Map()
const find = (name) => Effect.succeed(users.has(name) ? Option.some(users.get(name)) : Option.none())
const hashers = [Password.scrypt({ cost: 1024 })]
const auth = Auth.make({
  backends: [Password.backend({ findByUsername: find, findById: find, passwordHash: ({ hash }) => hash, hashers })],
  id: ({ username }) => username
})

const routes = {
  ignore: () => Effect.succeed(true),
  count: () => CurrentSession.update(Visits, (n) => n + 1),
  signup: ({ password, username }) =>
    Effect.map(Password.hash(password, hashers), (hash) => users.set(username, { username, hash }).size),
  login: (credentials) =>
    Effect.gen(function* () {
      const found = yield* auth.authenticate(credentials)
      if (Option.isSome(found)) yield* auth.login(found.value)
      return Option.isSome(found)
    }),
  me: () => Effect.map(auth.requireUser(), ({ username }) => username),
  logout: () => Effect.as(auth.logout, true)
}

const app = Effect.gen(function* () {
  const request = yield* HttpServerRequest.HttpServerRequest
  const result = yield* routes[request.url.split("/")[2]](yield* request.json)
  return yield* HttpServerResponse.json(result)
}).pipe(Csrf.guard(), SessionMiddleware.make())

/** Runs the conformance suite, and gives each case with its error, if any. */
const conformance = async (layer, abilities) => {
  const results = []
  for (const { name, test } of Testing.conformance(layer, abilities)) {
    results.push({ name, error: await Effect.runPromise(test).then(() => undefined, String) })
  }
  return results
}

/** Serves `engines`, each a function from options to a Layer. One build of each serves all of its requests. */
export const makeSite = (engines, secret) => {
  const handlers = {}
  return async (request) => {
    const [, engine, route] = new URL(request.url).pathname.split("/")
    if (route === "conformance") return Response.json(await conformance(engines[engine]({}), await request.json()))
    // As docs/deployment.md says, the finished handler is kept, and not the promise of one.
    if (handlers[engine] === undefined) {
      const built = await ManagedRuntime.make(engines[engine]({ secret })).runPromise(webHandler(app))
      handlers[engine] ??= built
    }
    return handlers[engine](request)
  }
}

/** Serves one request from a build of `engine` that is its own. `closed` settles once that has been released. */
export const serveOnce = (request, engine, secret) => {
  const runtime = ManagedRuntime.make(engine({ secret }))
  const response = request.url.endsWith("/conformance")
    ? request.json().then(async (abilities) => Response.json(await conformance(engine({}), abilities)))
    : runtime.runPromise(webHandler(app)).then((handler) => handler(request))
  return { response, closed: response.finally(() => runtime.dispose()) }
}

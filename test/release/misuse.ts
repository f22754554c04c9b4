// Compiled by api.test.ts, and never run. Each misuse stands beside the use that compiles.
import type { HttpServerRequest } from "#effect/http/HttpServerRequest"
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import { Effect, Layer, Schema } from "effect"
import {
  Auth,
  CurrentSession,
  Session,
  SessionHost,
  SessionMiddleware,
  SessionStore,
  UserSessions
} from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import * as MemcachedStore from "effect-session/MemcachedStore"
import * as MemoryStore from "effect-session/MemoryStore"

declare const needsOnly: <R>() => (effect: Effect.Effect<unknown, unknown, R>) => void
declare const run: <R>(layer: Layer.Layer<R, unknown>, effect: Effect.Effect<unknown, unknown, NoInfer<R>>) => void
type Server = SessionStore.SessionStore | HttpServerRequest

const Visits = Session.field("visits", Schema.Number)
const app = Effect.as(CurrentSession.set(Visits, 1), HttpServerResponse.empty())
// @ts-expect-error a value of another type
CurrentSession.set(Visits, "1")

needsOnly<Server>()(SessionMiddleware.make()(app))
// @ts-expect-error no middleware
needsOnly<Server>()(app)

run(MemoryStore.layer(), UserSessions.list("1"))
// @ts-expect-error memcached cannot list
run(MemcachedStore.layer({ servers: [] }), UserSessions.list("1"))
// @ts-expect-error cookies cannot list
run(CookieStore.layer(), UserSessions.list("1"))
const [toMemory, toMemcached] = [
  SessionStore.layerMove({ from: CookieStore.layer(), to: MemoryStore.layer() }),
  SessionStore.layerMove({ from: MemoryStore.layer(), to: MemcachedStore.layer({ servers: [] }) })
]
run(toMemory, UserSessions.list("1"))
// @ts-expect-error a move lists only if its new engine can
run(toMemcached, UserSessions.list("1"))

SessionHost.make("a", MemoryStore.layer()).run(Effect.andThen(app, UserSessions.list("1")))
// @ts-expect-error the Layer does not provide that service
SessionHost.make("b", CookieStore.layer()).run(UserSessions.list("1"))
// @ts-expect-error no store
SessionHost.make("c", Layer.empty)

const find = (id: string) => Effect.succeedSome({ id })
const backends = [Auth.backend({ name: "a", credentials: Schema.String, authenticate: find, getUser: find })]
const [free, limited] = [
  Auth.make({ backends, id: (user) => user.id }),
  Auth.make({ backends, id: (user) => user.id, maxSessions: 1 })
]
needsOnly<CurrentSession.CurrentSession>()(free.login({ user: { id: "1" } }))
// @ts-expect-error a limit needs an engine that can list
needsOnly<CurrentSession.CurrentSession>()(limited.login({ user: { id: "1" } }))
// @ts-expect-error another user type
free.login({ user: "1" })

MemoryStore.layer({ expiry: { age: 300 }, limits: { timeout: "5 seconds" } })
// @ts-expect-error seconds or milliseconds?
MemoryStore.layer({ limits: { timeout: 5000 } })

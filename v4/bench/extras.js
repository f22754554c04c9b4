// This library on Effect 4 and Redis, with one feature that is off by default.
import { Effect, Layer, Option, Schema } from "effect"
import * as library from "effect-session"
import * as RedisStore from "effect-session/RedisStore"
import { handlersOf } from "../../bench/servers/handlers.js"
import { name, secret, url } from "../../bench/servers/shared.js"
import { serve } from "./serve.js"

const { Accounts, Auth, SessionMiddleware, SessionStore, Throttle } = library

const redis = (options) => RedisStore.layer({ url, secret, ...options })

const stores = {
  encrypted: () => redis({ encrypt: true }),
  unmoved: () => redis({ prefix: "old:" }),
  moved: () => SessionStore.layerMove({ from: stores.unmoved(), to: redis() }),
  throttled: () => Layer.provideMerge(Throttle.layer(), redis())
}

// Any name is let in and no password is hashed, so that only the throttle's own work is left.
const find = (id) => Effect.succeedSome({ id })
const backend = Auth.backend({
  name: "anyone",
  credentials: Schema.Struct({ id: Schema.String }),
  identifier: "id",
  authenticate: ({ id }) => find(id),
  getUser: find
})
const auth = Auth.make({ backends: [backend], id: (user) => user.id })
const accounts = Accounts.make(auth, { username: (user) => user.id })
const attemptBy = (by) => (id) => Effect.map(by.authenticate({ id }), (found) => Option.getOrThrow(found).user.id)

serve(
  { ...handlersOf({ Effect, Schema }, library), attempt: attemptBy(auth), countedAttempt: attemptBy(accounts) },
  { middleware: SessionMiddleware.layerRouter(), services: stores[name]() }
)

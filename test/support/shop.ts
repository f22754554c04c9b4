// A small site with two users, whose driver a test can slow down or break.
import { Effect, Option, Schema, Stream } from "#test/effect"
import { Auth, CurrentSession, Session } from "effect-session"
import { engineOver, intercept, newDriver } from "./drivers.js"
import { checkpoint, site } from "./http.js"

export const Cart = Session.field("cart", Schema.Array(Schema.String), { default: () => [] })
export const addToCart = (item) => CurrentSession.update(Cart, (items) => [...items, item])

/** `state.around(name, call)` intercepts the driver's calls, listings too, and `state.users` is the user table. */
export const shop = ({ auth: authOptions, store, middleware } = {}) =>
  Effect.gen(function* () {
    const state = {
      around: (_, call) => call,
      lookUp: Effect.void,
      users: { ada: { id: "ada", hash: "one" }, bob: { id: "bob", hash: "two" } }
    }
    const getUser = (id) => Effect.suspend(() => Effect.map(state.lookUp, () => Option.fromNullishOr(state.users[id])))
    const backend = (name) => Auth.backend({ name, credentials: Schema.String, authenticate: getUser, getUser })
    const auth = Auth.make({
      backends: [{ ...backend("password"), passwordHash: (user) => user.hash }, backend("link")],
      id: (user) => user.id,
      ...authOptions?.(backend)
    })
    const memory = newDriver()
    const driver = {
      ...intercept(memory, (name, call, args) => state.around(name, call, args)),
      list: (user) => Stream.unwrap(Effect.suspend(() => state.around("list", Effect.succeed(memory.list(user)))))
    }
    const server = yield* site(engineOver(driver, store), middleware)

    const login = (id, backend = "password", more) =>
      Effect.suspend(() => auth.login({ user: state.users[id], backend, ...more }))
    const changePassword = Effect.flatMap(auth.requireUser(), (user) => {
      state.users[user.id] = { ...user, hash: `${user.hash}+` }
      return auth.updateSessionAuthHash(state.users[user.id])
    })
    const userId = Effect.map(auth.getUser, (user) => Option.getOrUndefined(user)?.id ?? null)
    /** The user and the cart that a browser has. */
    const seenBy = (visit) => Effect.map(visit(Effect.all([userId, CurrentSession.get(Cart)])), ({ body }) => body)
    /** A new browser, after one request. */
    const visitor = (...steps) => Effect.tap(Effect.sync(server.browser), (visit) => visit(Effect.all(steps)))
    const copyOf = (visit) => server.browser(new Map(visit.jar))
    const records = Effect.map(Stream.runCollect(memory.list(undefined)), (batches) => batches.flat())
    return { ...server, auth, changePassword, copyOf, driver, login, records, seenBy, state, userId, visitor }
  })

/** Runs `before` in a request, then `meanwhile` outside it, then `after` in it, and gives its response. */
export const overlap = (visit, { after = Effect.void, before = Effect.void, meanwhile }) =>
  Effect.gen(function* () {
    const point = yield* checkpoint
    const slow = visit(Effect.andThen(before, Effect.andThen(point.pause, after)))
    const other = Effect.all([point.reached, meanwhile, point.release])
    const [response] = yield* Effect.all([slow, other], { concurrency: 2 })
    return response
  })

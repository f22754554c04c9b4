// What the tests of a move share: an old store, a new one, and the nodes of each step of a deploy.
import { Effect, Layer, Metric, Option, Schema, Stream } from "#test/effect"
import { Auth, CurrentSession, Session, SessionMetrics, SessionStore } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import * as Testing from "effect-session/Testing"
import { anyone } from "../support/auth.js"
import { engineOver, intercept, newDriver } from "../support/drivers.js"
import { secret } from "../support/engines.js"

export const oldOptions = { secret: `${secret}, the old one`, cookie: { name: "old" } }

export const Cart = Session.field("cart", Schema.Array(Schema.String), { default: () => [] })
export const add = (item) => CurrentSession.update(Cart, (items) => [...items, item])

/** An `Auth` whose users all have the password hash in `passwords`, or else "first". */
export const authWith = (passwords = {}, options = {}) =>
  Auth.make({ backends: [anyone()], id: String, passwordHash: (user) => passwords[user] ?? "first", ...options })

export const auth = authWith()
export const logIn = Effect.andThen(add("hat"), auth.login({ user: "ada", device: { name: "phone" } }))
export const seenBy = (auth) => Effect.all([Effect.map(auth.getUser, Option.getOrNull), CurrentSession.get(Cart)])
export const seen = seenBy(auth)

export const carried = Effect.map(Metric.value(SessionMetrics.carried), ({ count }) => count)

/** Starts a Layer as a node: a function that runs an effect on it. */
export const nodeOn = (layer) =>
  Effect.map(Layer.build(Layer.fresh(layer)), (context) => (effect) => Effect.provide(effect, context))

/** A browser that has made one request to a node. */
export const visitorOf = (node, handler = logIn) => node(Testing.browser(handler))

/** Sends a request with a copy of the cookies that a browser has now, whenever it is called. */
export const copyOf = (browser) =>
  Effect.map(browser.cookies, (cookies) => {
    const cookie = Object.entries(cookies).map((pair) => pair.join("="))
    const init = { headers: { cookie: cookie.join("; ") } }
    return (handler) => Effect.flatMap(Testing.browser(), (other) => other.run(handler, "/", init))
  })

/** Two stores in memory, or cookies and one store. `around` intercepts the calls that one node makes to either. */
export const stores = ({ inCookies = false, newer = {}, older = {}, shared = false } = {}) => {
  const drivers = { to: newDriver() }
  drivers.from = shared ? drivers.to : newDriver()
  const layersFor = ({ around, ...more } = {}) => {
    const over = (side) =>
      around ? intercept(drivers[side], (name, call) => around(`${name} ${side}`, call)) : drivers[side]
    const from = { ...oldOptions, ...older, ...more }
    return {
      from: inCookies ? CookieStore.layer(from) : engineOver(over("from"), from),
      to: engineOver(over("to"), { ...newer, ...more })
    }
  }
  const recordsIn = (side) => Effect.map(Stream.runCollect(drivers[side].list(undefined)), (all) => all.flat())
  return {
    drivers,
    recordsIn,
    old: (options) => nodeOn(layersFor(options).from),
    paused: (options) => nodeOn(SessionStore.layerMove({ ...layersFor(options), paused: true })),
    moving: (options) => nodeOn(SessionStore.layerMove(layersFor(options))),
    moved: (options) => nodeOn(layersFor(options).to)
  }
}

/** Runs a test that starts nodes. */
export const scoped = (test) => () => Effect.scoped(Effect.gen(test))

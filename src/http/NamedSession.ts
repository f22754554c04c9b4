/** A second session beside the main one, such as a short one for a login's state, with its own store and cookie. */
import type { App } from "#port/http"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import { type SessionStore, Store } from "../store/service.js"
import { around, type Options } from "./exchange.js"
import { Current, type RequestSession } from "../request/request.js"
import type { CurrentSession } from "../request/service.js"

/** The store behind the named session `Name`. */
export interface NamedStore<Name extends string> {
  readonly store: Name
}

/** The named session `Name` of the request being handled. */
export interface Named<Name extends string> {
  readonly session: Name
}

/** A second session beside the main one, with its own store, settings and cookie. */
export interface NamedSession<Name extends string> {
  /** Gives it an engine, whose `namespace` option keeps its cookie and records apart. */
  readonly layer: <E, R>(engine: Layer.Layer<SessionStore, E, R>) => Layer.Layer<NamedStore<Name>, E, R>
  /** Its middleware. */
  readonly middleware: (
    options?: Pick<Options, "onError">
  ) => <E, R>(app: App<E, R>) => App<E, Exclude<R, Named<Name>> | NamedStore<Name>>
  /** Points `CurrentSession` at it for one effect. */
  readonly use: <A, E, R>(
    effect: Effect.Effect<A, E, R>
  ) => Effect.Effect<A, E, Exclude<R, CurrentSession> | Named<Name>>
}

/**
 * Declares a named session.
 *
 * @example
 * ```ts
 * import { CurrentSession, NamedSession } from "effect-session"
 * import * as MemoryStore from "effect-session/MemoryStore"
 *
 * const OAuth = NamedSession.make("oauth")
 *
 * export const OAuthStore = OAuth.layer(MemoryStore.layer({ namespace: "oauth" }))
 * export const state = OAuth.use(CurrentSession.take("state"))
 * ```
 */
export const make = <const Name extends string>(name: Name): NamedSession<Name> => {
  const store = Context.Service<NamedStore<Name>, Store>(`effect-session/SessionStore/${name}`)
  const session = Context.Service<Named<Name>, RequestSession>(`effect-session/CurrentSession/${name}`)
  return {
    layer: (engine) => Layer.provide(Layer.effect(store, Store), engine),
    middleware:
      (options = {}) =>
      (app) =>
        around(app, { storeTag: store, sessionTag: session }, options),
    use: (effect) => Effect.provideServiceEffect(effect, Current, session)
  }
}

/** A second session beside the main one, such as a short one for a login's state, with its own store and cookie. */
import type { App } from "#port/http"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as Option from "#effect/Option"
import { warnOnce } from "../session/logLimit.js"
import { SessionIndex, type SessionStore, Store, type UserSessions } from "../store/service.js"
import { around, type Options } from "./exchange.js"
import { isSameCookie } from "./sessionCookie.js"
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
  /** Points `SessionStore` and `UserSessions` at its store for one effect, inside a request or outside. */
  readonly withStore: <A, E, R>(
    effect: Effect.Effect<A, E, R>
  ) => Effect.Effect<A, E, Exclude<R, SessionStore | UserSessions> | NamedStore<Name>>
}

/** The stores of the named sessions that a request has passed through. */
const Outer = Context.Service<"OuterStores", ReadonlyArray<Store>>("effect-session/OuterStores")

/** Warns, once for a store, if another of the request's sessions has its cookie. Each would replace the other's key. */
const warnIfShared = (name: string, store: Store, context: Context.Context<never>): Effect.Effect<void> => {
  const main = Option.toArray(Context.getOption(context, Current)).map((session) => session.store)
  const others = [...main, ...Option.getOrElse(Context.getOption(context, Outer), () => [])]
  const { cookie } = store.settings
  if (!others.some((other) => other !== store && isSameCookie(other.settings.cookie, cookie))) return Effect.void
  return warnOnce(
    store,
    `The session "${name}" has the cookie ${cookie.name}, as another does, so a write to either logs ` +
      "the visitor out of the other. Give its store a namespace."
  )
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
        Effect.flatMap(Effect.all([store, Effect.serviceOption(Outer)]), ([own, outer]) =>
          around(
            Effect.provideService(app, Outer, [...Option.getOrElse(outer, () => []), own]),
            { storeTag: store, sessionTag: session },
            options
          )
        ) as never,
    use: (effect) =>
      Effect.flatMap(Effect.all([session, Effect.context<never>()]), ([own, context]) =>
        Effect.andThen(warnIfShared(name, own.store, context), Effect.provideService(effect, Current, own))
      ),
    withStore: (effect) =>
      Effect.flatMap(store, (own) =>
        Effect.updateContext(effect, (context: Context.Context<never>) => {
          const { index } = own.records
          // A store that cannot list must not leave the main one's index in its place.
          const withOwn = Context.add(Context.omit(SessionIndex)(context), Store, own)
          return (index === undefined ? withOwn : Context.add(withOwn, SessionIndex, index)) as Context.Context<unknown>
        })
      )
  }
}

// The store's two service tags. Users see them as opaque, so what is behind them can change.
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import type * as Scope from "effect/Scope"
import { badSetting } from "../session/refusals.js"
import type { SessionStoreError } from "../session/SessionError.js"
import type { Found } from "../session/found.js"
import type { CookieSettings } from "../settings/cookieSettings.js"
import type { CsrfCookie, Site } from "../settings/djangoSite.js"
import type { Settings } from "../settings/settings.js"
import type { Commit, StoreParts } from "../commit/parts.js"
import type { Index } from "../records/records.js"

const TypeId: unique symbol = Symbol.for("effect-session/SessionStore")

/** The service every engine's layer provides; the functions of this module use it. */
export interface SessionStore {
  readonly [TypeId]: typeof TypeId
  readonly settings: Settings
}

/** The tag for the session store. */
export const SessionStore: Context.Key<SessionStore, SessionStore> = Context.Service("effect-session/SessionStore")

/** The service as this library's own modules see it. */
export interface Store extends SessionStore, StoreParts {
  /** Gives what is live under a key, which may be any text that a client sent. */
  readonly load: (key: string) => Effect.Effect<Found | undefined, SessionStoreError>
  readonly commit: Commit
  /** The layer's scope, for fibers that must not outlive the store. */
  readonly scope: Scope.Scope
  /** The Django site that the sessions are shared with, if there is one. */
  readonly site: Site | undefined
  /** That site's CSRF cookie. */
  readonly csrfCookie: CsrfCookie | undefined
  /** Set while the site moves from one store to another. */
  readonly move: Moving | undefined
}

/** What the store of a move is made of. */
export interface Moving {
  readonly from: Store
  readonly to: Store
  /** The cookie that is read but never set: that of `from`, or of `to` while the move is paused. */
  readonly otherCookie: CookieSettings
  readonly isPaused: boolean
}

/** The same tag, with the internals in view. */
export const Store = SessionStore as unknown as Context.Key<SessionStore, Store>

/** Brands the parts of a store as the service. */
export const makeStore = (parts: Omit<Store, typeof TypeId>): Store => ({ [TypeId]: TypeId, ...parts })

const UsersId: unique symbol = Symbol.for("effect-session/UserSessions")

/** The service that only engines able to find a user's sessions provide. */
export interface UserSessions {
  readonly [UsersId]: typeof UsersId
}

/** The tag for a user's sessions. */
export const UserSessions: Context.Key<UserSessions, UserSessions> = Context.Service("effect-session/UserSessions")

/** The same tag, with the internals in view. */
export const SessionIndex = UserSessions as unknown as Context.Key<UserSessions, Index>

/** The index of a store. A named session's store is not the one that the `UserSessions` service stands for. */
export const indexOf = ({ records }: Store): Effect.Effect<Index> =>
  records.index === undefined
    ? Effect.die(
        badSetting("engine", "cannot find a user's sessions. Give this session an engine that provides UserSessions.")
      )
    : Effect.succeed(records.index)

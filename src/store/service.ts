import type { Meter } from "./guard.js"
import * as Context from "#effect/Context"
import type { Committer } from "./commit.js"
import type { Records } from "./records.js"
import type { Settings } from "../settings/settings.js"

const TypeId: unique symbol = Symbol.for("effect-session/SessionStore")

/** The service every engine's layer provides; the functions of this module use it. */
export interface SessionStore {
  readonly [TypeId]: typeof TypeId
  readonly settings: Settings
}

/** The tag for the session store. */
export const SessionStore: Context.Key<SessionStore, SessionStore> = Context.Service("effect-session/SessionStore")

/** The service as this library's own modules see it. */
export interface Store extends SessionStore, Committer {
  readonly records: Records
  /** Epoch milliseconds, by the `Clock` that the layer was built with. */
  readonly now: () => number
  readonly meter: Meter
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
export const Users = UserSessions as unknown as Context.Key<UserSessions, NonNullable<Records["index"]>>

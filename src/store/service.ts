// The store's two service tags. Users see them as opaque, so what is behind them can change.
import * as Context from "#effect/Context"
import type * as Effect from "#effect/Effect"
import type * as Scope from "effect/Scope"
import type { Plan } from "../session/plan.js"
import type { SessionError, SessionStoreError } from "../session/SessionError.js"
import type { Session } from "../session/state.js"
import type { Found, Stored } from "../session/stored.js"
import type { Settings } from "../settings/settings.js"
import type { Meter } from "./guard.js"
import type { Records } from "./records.js"

const TypeId: unique symbol = Symbol.for("effect-session/SessionStore")

/** The service every engine's layer provides; the functions of this module use it. */
export interface SessionStore {
  readonly [TypeId]: typeof TypeId
  readonly settings: Settings
}

/** The tag for the session store. */
export const SessionStore: Context.Key<SessionStore, SessionStore> = Context.Service("effect-session/SessionStore")

/** What loading and committing work with. */
export interface StoreParts {
  readonly settings: Settings
  readonly records: Records
  /** Epoch milliseconds, by the `Clock` that the layer was built with. */
  readonly now: () => number
  readonly meter: Meter
}

/** What a commit needs to know about the client that it is for. */
export interface Client {
  /** The keys that it presented, best first. */
  readonly keys: () => ReadonlyArray<string>
  /** Whether a response can still give it a cookie. */
  readonly awaitsHeaders: () => boolean
  /** Whether it has disconnected. */
  readonly isGone: () => boolean
}

/** What a commit did. `Missed` wrote nothing, because another request had got to the session first. */
export type Outcome = { readonly _tag: "Saved"; readonly stored: Stored } | { readonly _tag: "Ended" | "Missed" }

/** The service as this library's own modules see it. */
export interface Store extends SessionStore, StoreParts {
  /** Gives what is live under a key, which may be any text that a client sent. */
  readonly load: (key: string) => Effect.Effect<Found | undefined, SessionStoreError>
  /** Carries out a plan. The caller must be uninterruptible, up to and including its note of the outcome. */
  readonly commit: (session: Session, plan: Plan, client: Client) => Effect.Effect<Outcome, SessionError>
  /** The layer's scope, for fibers that must not outlive the store. */
  readonly scope: Scope.Scope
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

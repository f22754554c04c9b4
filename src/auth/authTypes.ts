// The types of `Auth.make`, its options and what it gives.
import type * as HttpServerRequest from "#effect/http/HttpServerRequest"
import type * as Context from "#effect/Context"
import type * as Effect from "#effect/Effect"
import type * as Option from "#effect/Option"
import type { Interval } from "../session/duration.js"
import type { SessionError } from "../session/SessionError.js"
import type { CurrentSession } from "../request/service.js"
import type { UserSessions } from "../store/service.js"
import type { Info } from "../store/UserSessions.js"
import type { Forbidden, LoginRequired } from "#port/authErrors"
import type { StoredHash } from "./backend.js"

/** What `make` takes besides its backends. */
export interface Options<User, R = never> {
  /**
   * Tells this `Auth`'s logins from those of another on the same store, whose users may have the same ids. It is stored
   * in each login, so changing it logs the users out. Default: none.
   */
  readonly name?: string | undefined
  /** The id, unique across backends, that is stored in the session and given back to `getUser`. */
  readonly id: (user: User) => string | number | bigint
  /** The stored password hash; a change to it ends the user's sessions. Default: the backend's, if it has one. */
  readonly passwordHash?: ((user: User) => StoredHash) | undefined
  /** Names or fields that survive a logout, such as a language. Default: none. */
  readonly keepOnLogout?: ReadonlyArray<string | { readonly name: string }> | undefined
  /** Told of each login, logout and failed login. Default: nothing. */
  readonly onEvent?: ((event: Event<User>) => Effect.Effect<unknown, never, R>) | undefined
}

/** Something that happened to a login, for an audit log or a lockout. */
export type Event<User> =
  | { readonly _tag: "LoggedIn"; readonly user: User; readonly backend: string; readonly impersonator?: string }
  | { readonly _tag: "LoggedOut"; readonly user: Option.Option<User> }
  | { readonly _tag: "LoginFailed"; readonly credentials: Readonly<Record<string, string>> }

/** A user, and the backend that vouches for them. */
export interface Authenticated<User> {
  readonly user: User
  readonly backend: string
}

/** What `login` takes: the result of `authenticate`, or a user you have checked yourself. */
export interface LoginOptions<User> {
  readonly user: User
  /** The `name` of the backend that vouches for the user. Default: the only one; with several, it must be given. */
  readonly backend?: string | undefined
  /** Details to show in a list of the user's devices. Default: none. */
  readonly device?: Readonly<Record<string, string | undefined>> | undefined
  /**
   * The id of someone else, such as a member of staff, who is logging in as this user. Such a login is never recent,
   * does not count towards `maxSessions`, and does not run the backend's `onLogin`. Default: none.
   */
  readonly impersonator?: string | undefined
}

/** What a guard asks for. */
export interface GuardOptions {
  /** A login page, which gets the way back as `next`. Default: answer 401. */
  readonly redirectTo?: string | undefined
  /**
   * The way back: a path on this site, or a function of the request's path, as for a proxy that strips a prefix.
   * Default: the request's path, or after a POST the page that had the form.
   */
  readonly next?: string | ((path: string) => string) | undefined
  /** How recent the login must be. Default: any age. */
  readonly within?: Interval | undefined
}

/** What a guard asks for when it also tests the user. */
export interface AllowOptions<User, E = never, R = never> extends GuardOptions {
  /** Says whether this user may go on. If not, the guard fails with `Forbidden`, which answers 403. */
  readonly allow: (user: User) => boolean | Effect.Effect<boolean, E, R>
}

type InRequest<A, E, R> = Effect.Effect<A, E | SessionError, R | CurrentSession>

/** Login and logout for one user type; `E` and `R` come from the backends, and `L` from a session limit. */
export interface Auth<User, E = never, R = never, L = never> {
  /** Asks the backends in order, and gives the first user found. */
  readonly authenticate: (credentials: unknown) => Effect.Effect<Option.Option<Authenticated<User>>, E, R>
  /** Logs a user in under a new key. */
  readonly login: (options: LoginOptions<User>) => InRequest<void, never, R | L>
  /** Ends the session, even when the backends are down. */
  readonly logout: InRequest<void, never, R>
  /** The logged-in user, looked up at most once a request. */
  readonly getUser: InRequest<Option.Option<User>, E, R>
  /** Keeps this session, under a new key, after a password change; call `getUser` before changing it. */
  readonly updateSessionAuthHash: (user: User) => InRequest<void, E, R>
  /** The logged-in user, or a failure that answers 401 or redirects; with `allow`, also one that answers 403. */
  readonly requireUser: {
    <E1 = never, R1 = never>(
      options: AllowOptions<User, E1, R1>
    ): InRequest<User, E | E1 | LoginRequired | Forbidden, R | R1 | HttpServerRequest.HttpServerRequest>
    (options?: GuardOptions): InRequest<User, E | LoginRequired, R | HttpServerRequest.HttpServerRequest>
  }
  /** A middleware that provides the result of `requireUser` under your tag. */
  readonly guard: {
    <I, E1 = never, R1 = never>(
      tag: Context.Key<I, User>,
      options: AllowOptions<User, E1, R1>
    ): <A, E2, R2>(
      app: Effect.Effect<A, E2, R2>
    ) => InRequest<
      A,
      E | E1 | E2 | LoginRequired | Forbidden,
      R | R1 | Exclude<R2, I> | HttpServerRequest.HttpServerRequest
    >
    <I>(
      tag: Context.Key<I, User>,
      options?: GuardOptions
    ): <A, E2, R2>(
      app: Effect.Effect<A, E2, R2>
    ) => InRequest<A, E | E2 | LoginRequired, R | Exclude<R2, I> | HttpServerRequest.HttpServerRequest>
  }
  /** The id that `login` was given as the `impersonator`, while that login holds. */
  readonly impersonator: InRequest<Option.Option<string>, E, R>
  /**
   * Completes within `every` (default: 5 seconds) of the login ending for any reason: a logout, a revocation, expiry, a
   * new key, a change of password, or its user being gone. An outage is not an end.
   */
  readonly ended: (options?: {
    readonly every?: Interval | undefined
  }) => Effect.Effect<void, never, R | CurrentSession>
  /** The logged-in user's live sessions, newest first; empty for an anonymous visitor. */
  readonly sessions: InRequest<ReadonlyArray<Info & { readonly current: boolean }>, E, R | UserSessions>
  /** Ends the logged-in user's other sessions, and counts them. */
  readonly revokeOthers: InRequest<number, E, R | UserSessions>
}

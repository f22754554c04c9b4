// The types of `Auth.make`, its options and what it gives.
import type * as HttpServerRequest from "#effect/http/HttpServerRequest"
import type * as Context from "#effect/Context"
import type * as Effect from "#effect/Effect"
import type * as Option from "#effect/Option"
import type { Interval } from "../session/duration.js"
import type { SessionError } from "../session/SessionError.js"
import type { CurrentSession } from "../http/request.js"
import type { UserSessions } from "../store/service.js"
import type { Info } from "../store/UserSessions.js"
import type { LoginRequired } from "#port/authErrors"
import type { StoredHash } from "./backend.js"
import type { Event } from "./events.js"

/** What `make` takes besides its backends. */
export interface Options<User, R = never> {
  /** The id, unique across backends, that is stored in the session and given back to `getUser`. */
  readonly id: (user: User) => string | number | bigint
  /** The stored password hash; a change to it ends the user's sessions. Default: the backend's, if it has one. */
  readonly passwordHash?: ((user: User) => StoredHash) | undefined
  /** Names or fields that survive a logout, such as a language. Default: none. */
  readonly keepOnLogout?: ReadonlyArray<string | { readonly name: string }> | undefined
  /** Told of each login, logout and failed login. Default: nothing. */
  readonly onEvent?: ((event: Event<User>) => Effect.Effect<unknown, never, R>) | undefined
}

/** A user, and the backend that vouches for them. */
export interface Authenticated<User> {
  readonly user: User
  readonly backend: string
}

/** What `login` takes: the result of `authenticate`, or a user you have checked yourself. */
export interface LoginOptions<User> {
  readonly user: User
  /** Default: the only backend; with several, it must be given. */
  readonly backend?: string | undefined
  /** Details to show in a list of the user's devices. Default: none. */
  readonly device?: Readonly<Record<string, string | undefined>> | undefined
}

/** What a guard asks for. */
export interface GuardOptions {
  /** A login page, which gets the current path as `next`. Default: answer 401. */
  readonly redirectTo?: string | undefined
  /** How recent the login must be. Default: any age. */
  readonly within?: Interval | undefined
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
  /** The logged-in user, or a failure that answers 401 or redirects. */
  readonly requireUser: (
    options?: GuardOptions
  ) => InRequest<User, E | LoginRequired, R | HttpServerRequest.HttpServerRequest>
  /** A middleware that provides the result of `requireUser` under your tag. */
  readonly guard: <I>(
    tag: Context.Key<I, User>,
    options?: GuardOptions
  ) => <A, E2, R2>(
    app: Effect.Effect<A, E2, R2>
  ) => InRequest<A, E | E2 | LoginRequired, R | Exclude<R2, I> | HttpServerRequest.HttpServerRequest>
  /** The logged-in user's live sessions, newest first; empty for an anonymous visitor. */
  readonly sessions: InRequest<ReadonlyArray<Info & { readonly current: boolean }>, E, R | UserSessions>
  /** Ends the logged-in user's other sessions, and counts them. */
  readonly revokeOthers: InRequest<number, E, R | UserSessions>
}

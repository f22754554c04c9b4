// The types of `Accounts.make`, its options and what it gives.
import type * as Effect from "#effect/Effect"
import type { HttpServerRequest } from "#effect/http/HttpServerRequest"
import type * as Option from "#effect/Option"
import type * as Redacted from "effect/Redacted"
import type { InvalidToken, NoPendingLogin, TooManyAttempts, WrongCode, WrongPassword } from "#port/accountErrors"
import type { Forbidden, LoginRequired } from "#port/authErrors"
import type { Authenticated, GuardOptions, LoginOptions } from "../auth/authTypes.js"
import type { CurrentSession } from "../request/service.js"
import type { Interval } from "../session/duration.js"
import type { Expiry } from "../session/expiry.js"
import type { SessionError } from "../session/SessionError.js"
import type { SessionStore } from "../store/service.js"
import type { Throttle } from "./allowance.js"

/** What `make` must know of a user. */
export interface Options<User> {
  /** What the user types to log in. Give each, if a name and an address both work. */
  readonly username: (user: User) => string | ReadonlyArray<string>
  /** Where their links are sent. A change to it ends the links that they have. Default: none. */
  readonly address?: ((user: User) => string | null | undefined) | undefined
}

/** What an attempt at a password may be given. */
export interface AttemptOptions {
  /** Something else to count failures by, such as the client's address. Default: only the name. */
  readonly key?: string | undefined
}

/** What `login` and `beginLogin` take. */
export interface AccountLogin<User> extends Omit<LoginOptions<User>, "impersonator"> {
  /** The session's expiry once it is logged in, such as `"browser-close"` without "remember me". Default: unchanged. */
  readonly expiry?: Expiry | undefined
}

/** What `changePassword` takes. `within` is for a user who has no password, and its default is 10 minutes. */
export interface PasswordChange extends AttemptOptions, GuardOptions {
  /** Not needed by a user who has no password. */
  readonly current?: string | Redacted.Redacted<string> | undefined
  readonly password: string | Redacted.Redacted<string>
}

/** What `token` takes. */
export interface TokenOptions {
  /** What the token is for. `"reset"` is for `resetPassword`, and any other text is yours. */
  readonly purpose: string
  /** Where it will be sent, as when a new address is to be confirmed. Default: the user's address. */
  readonly address?: string | undefined
  /** Default: an hour. */
  readonly lifetime?: Interval | undefined
}

type InRequest<A, E, R> = Effect.Effect<A, E | SessionError, R | CurrentSession>

/** What a site with passwords needs beside an `Auth`, whose type parameters these are. */
export interface Accounts<User, E = never, R = never, L = never> {
  /** `auth.authenticate`, under the throttle. */
  readonly authenticate: (
    credentials: unknown,
    options?: AttemptOptions
  ) => InRequest<Option.Option<Authenticated<User>>, E | TooManyAttempts, R | Throttle>
  /** `auth.login`, which also gives this browser an allowance of its own for the user's later attempts. */
  readonly login: (options: AccountLogin<User>) => InRequest<void, never, R | L>
  /** Call this in place of `login` for a user who must also give a code. They have five minutes to do so. */
  readonly beginLogin: (options: AccountLogin<User>) => InRequest<void, never, never>
  /** The user whose code this browser is to give, if there is one. */
  readonly pendingUser: InRequest<Option.Option<User>, E, R>
  /** Logs the pending user in, if `check` accepts the code. It may use the code up: a double click calls it once. */
  readonly finishLogin: <E1 = never, R1 = never>(
    code: string,
    check: (user: User, code: string) => Effect.Effect<boolean, E1, R1>
  ) => InRequest<User, E | E1 | NoPendingLogin | WrongCode | TooManyAttempts, R | R1 | L | Throttle>
  /** Changes the logged-in user's password, keeps this session and ends their others. It is its own guard. */
  readonly changePassword: (
    change: PasswordChange
  ) => InRequest<
    User,
    E | LoginRequired | Forbidden | WrongPassword | TooManyAttempts,
    R | Throttle | HttpServerRequest
  >
  /** Makes the token for a link, which is safe in a URL as it is. Nothing is stored. */
  readonly token: (user: User, options: TokenOptions) => Effect.Effect<string, never, SessionStore>
  /** Gives a token's user, and the address that it was sent to. It uses nothing up. */
  readonly checkToken: (
    token: string,
    purpose: string
  ) => Effect.Effect<{ readonly user: User; readonly address: string | undefined }, E | InvalidToken, R | SessionStore>
  /** Sets a password by a `"reset"` token, which ends the user's sessions and links. It logs nobody in. */
  readonly resetPassword: (
    token: string,
    password: string | Redacted.Redacted<string>
  ) => Effect.Effect<User, E | InvalidToken, R | SessionStore>
}

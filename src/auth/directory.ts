// Finds the user behind a session: asks the backend that vouched for them, and notes their password hash.
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { badSetting } from "../session/refusals.js"
import { authOf, names, userIdOf } from "../session/reserved.js"
import type { SessionData } from "../session/value.js"
import { Lock } from "../request/lock.js"
import { trustedFor } from "../request/machine.js"
import type { RequestSession } from "../request/request.js"
import type { Store } from "../store/service.js"
import type { SessionStoreError } from "../session/SessionError.js"
import { checkAuthHash, type PasswordState } from "./authHash.js"
import type { Auth, Options } from "./authTypes.js"
import { type Backend, hashText } from "./backend.js"
import { isAnchored, staffLoginOf } from "./staffLogin.js"

/** A user, with the password that they had when found, since the application may change the object in place. */
export interface Vouched<User> {
  readonly user: User
  readonly password: PasswordState
  /** Set for an impersonation whose member of staff would no longer be logged in themselves. */
  readonly impersonatorIsGone?: boolean
}

/** What a request knows of its user. */
interface Memory<User> {
  readonly lock: Lock
  last: { readonly id: string; readonly found: Vouched<User> | undefined; readonly at: number } | undefined
}

/** For each store, the backends' names of the unnamed `Auth`s that have used it. */
const unnamedBackends = new WeakMap<Store, ReadonlySet<string> | "Warned">()

/** An `Auth`'s backends, and what they say of users. */
export class Directory<User, E, R> {
  readonly #options: Options<User, R>
  readonly #byName = new Map<unknown, Backend<User, E, R>>()
  readonly #memory = (): Memory<User> => ({ lock: new Lock(), last: undefined })
  readonly #stores = new WeakSet<Store>()

  /** Throws a `SessionConfigError` for a bad name or list of backends. */
  constructor(
    readonly backends: ReadonlyArray<Backend<User, E, R>>,
    options: Options<User, R>
  ) {
    if (backends.length === 0) throw badSetting("backends", "is empty. Add one, such as Password.backend(…).")
    for (const backend of backends) {
      for (const name of new Set([backend.name, ...(backend.aliases ?? [])])) {
        if (this.#byName.has(name)) {
          throw badSetting("backends", `has two of one name, "${name}". Name each differently.`)
        }
        this.#byName.set(name, backend)
      }
    }
    const { name } = options
    if (name !== undefined && !(typeof name === "string" && name.length > 0 && name.length <= 256)) {
      throw badSetting("name", 'must be text of 1 to 256 characters, such as "staff".')
    }
    this.#options = options
  }

  /** The name of the `Auth`. */
  get name(): string | undefined {
    return this.#options.name
  }

  /** Tests for a login that another `Auth` made. */
  isForeign(data: SessionData): boolean {
    return userIdOf(data) !== undefined && authOf(data) !== this.name
  }

  /** Warns, the first time that this `Auth` meets a store, if another that uses it could take its logins for its own. */
  warnOfRivals(store: Store): Effect.Effect<void> {
    if (this.name !== undefined || this.#stores.has(store)) return Effect.void
    this.#stores.add(store)
    const taken = unnamedBackends.get(store) ?? new Set<string>()
    if (taken === "Warned") return Effect.void
    const own = this.backends.map(({ name }) => name)
    const shared = own.find((name) => taken.has(name))
    unnamedBackends.set(store, shared === undefined ? new Set([...taken, ...own]) : "Warned")
    if (shared === undefined) return Effect.void
    return Effect.logWarning(
      `Two Auths on one store have a backend called ${JSON.stringify(shared)}, so each accepts the other's logins. If ` +
        "their users differ, give one of them a name. If they are the same users, make the Auth once and share it."
    )
  }

  idOf(user: User): string {
    return String(this.#options.id(user))
  }

  /** The backend that a login names, which it need not if there is only one. A name that is not known is a defect. */
  vouching(name: string | undefined): Effect.Effect<Backend<User, E, R>> {
    const backend = name === undefined && this.backends.length === 1 ? this.backends[0] : this.#byName.get(name)
    if (backend !== undefined) return Effect.succeed(backend)
    const given = name === undefined ? "" : ` It was given "${name}".`
    return Effect.die(
      badSetting("backend", `must name one of: ${this.backends.map(({ name }) => name).join(", ")}.${given}`)
    )
  }

  /** The backend that a session was logged in by, if that is one of this `Auth`'s. */
  backendOf(data: SessionData): Backend<User, E, R> | undefined {
    return this.isForeign(data) ? undefined : this.#byName.get(data[names.backend])
  }

  /** Whether any backend deals in passwords. */
  get knowsPasswords(): boolean {
    return this.#options.passwordHash !== undefined || this.backends.some(({ passwordHash }) => passwordHash)
  }

  /** A user's password. A backend that knows none borrows another's, so that a reset ends its logins too. */
  passwordOf(user: User, backend: Backend<User, E, R> | undefined): PasswordState {
    if (this.#options.passwordHash !== undefined || backend?.passwordHash !== undefined) {
      return { hash: hashText(this.#options.passwordHash?.(user) ?? backend?.passwordHash?.(user)), borrowed: false }
    }
    if (!this.knowsPasswords) return { hash: undefined, borrowed: false }
    // Backends may serve different kinds of user, and one may throw for a kind that is not its own.
    const hashes = this.backends.map(Option.liftThrowable((other) => hashText(other.passwordHash?.(user))))
    return { hash: hashes.flatMap(Option.toArray).find((hash) => hash !== "") ?? "", borrowed: true }
  }

  /** Asks a session's backend for its user, and for whoever is acting as them. */
  find(store: Store, data: SessionData): Effect.Effect<Vouched<User> | undefined, E | SessionStoreError, R> {
    const staff = staffLoginOf(data)
    if (staff === undefined) return this.#ask(data)
    return Effect.zipWith(
      this.#ask(data),
      this.#holds(store, staff),
      (found, holds) => found && { ...found, impersonatorIsGone: !holds }
    )
  }

  /** Tests a member of staff's own login. If it is another `Auth`'s, only that one could check their account. */
  #holds(store: Store, login: SessionData): Effect.Effect<boolean, E | SessionStoreError, R> {
    return Effect.flatMap(isAnchored(store, login), (anchored) => {
      if (!anchored || this.backendOf(login) === undefined) return Effect.succeed(anchored)
      const isCurrent = (found: Vouched<User> | undefined): boolean =>
        found !== undefined && checkAuthHash(login, store.settings.secrets, found.password) !== "PasswordChanged"
      return Effect.map(this.#ask(login), isCurrent)
    })
  }

  #ask(data: SessionData): Effect.Effect<Vouched<User> | undefined, E, R> {
    const id = userIdOf(data)
    const backend = this.backendOf(data)
    if (id === undefined || backend === undefined) return Effect.succeed(undefined)
    return Effect.map(backend.getUser(id), (user) =>
      Option.isSome(user) ? { user: user.value, password: this.passwordOf(user.value, backend) } : undefined
    )
  }

  /** Like `find`, but a request asks once however many of its fibers do, and a stream again every few seconds. */
  findFor(
    request: RequestSession,
    data: SessionData
  ): Effect.Effect<Vouched<User> | undefined, E | SessionStoreError, R> {
    const id = userIdOf(data)
    if (id === undefined) return Effect.succeed(undefined)
    const memory = request.slot(this.#memory)
    return memory.lock.run(() => {
      const { last } = memory
      const trusted = last?.id === id && (request.awaitsHeaders() || request.store.now() - last.at < trustedFor)
      if (trusted) return Effect.succeed(last.found)
      return Effect.map(
        Effect.flatMap(this.warnOfRivals(request.store), () => this.find(request.store, data)),
        (found) => {
          memory.last = { id, found, at: request.store.now() }
          return found
        }
      )
    })
  }

  /** Spares a request the look-up of a user whom it has just logged in or changed. */
  remember(request: RequestSession, found: Vouched<User>): void {
    request.slot(this.#memory).last = { id: this.idOf(found.user), found, at: request.store.now() }
  }
}

const directoryKey = Symbol.for("effect-session/Directory")

/** Lets `directoryOf` find an `Auth`'s directory, which is no part of its type, also on a copy that was made by spreading. */
export const withDirectory = <A extends object, User, E, R>(auth: A, directory: Directory<User, E, R>): A => ({
  ...auth,
  [directoryKey]: directory
})

/** The directory behind an `Auth`. It throws for one that was written by hand. */
export const directoryOf = <User, E, R, L>(auth: Auth<User, E, R, L>): Directory<User, E, R> => {
  if (directoryKey in auth) return auth[directoryKey] as Directory<User, E, R>
  throw badSetting("auth", "must come from Auth.make, so that its backends are known.")
}

import * as Cause from "#effect/Cause"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "#effect/Option"
import { attempt, refused } from "../session/errors.js"
import { type SessionError, SessionInterrupted, type SessionStoreError } from "../session/SessionError.js"
import { type Plan, plan } from "../session/plan.js"
import {
  type Change,
  empty,
  flushed,
  fromStored,
  record,
  type Session,
  stateOf,
  type Stored,
  type Transition
} from "../session/state.js"
import type { Store } from "../store/service.js"
import * as SessionMetrics from "#port/SessionMetrics"
import { Lock } from "./lock.js"

const TypeId: unique symbol = Symbol.for("effect-session/CurrentSession")

/** The session of the request being handled, which the middleware provides and this module's functions use. */
export interface CurrentSession {
  readonly [TypeId]: typeof TypeId
}

/** The tag for the current session. */
export const CurrentSession: Context.Key<CurrentSession, CurrentSession> = Context.Service(
  "effect-session/CurrentSession"
)

/** The same tag, with the internals in view. */
export const Current = CurrentSession as unknown as Context.Key<CurrentSession, RequestSession>

const tooLate = Effect.suspend(() => Effect.fail(new SessionInterrupted({ reason: "HeadersSent" })))

const unchanged = (stored: Stored | undefined): Session => (stored === undefined ? empty : fromStored(stored))

/** One request's session, from the keys it presented to what its response must say. */
export class RequestSession implements CurrentSession {
  /** Whether the response depends on the session. */
  accessed = false
  passive = false
  /** Once the headers have gone, every change is committed as it is made. */
  sent = false
  /** What the response must tell the client. */
  outgoing: Stored | "Remove" | undefined = undefined
  /** Set when the browser may already hold a newer key, which a removal would delete. */
  keepCookie = false
  /** Runs after the next write. */
  afterWrite: Effect.Effect<unknown, SessionError> | undefined = undefined

  #session: Session | undefined = undefined
  #outage: SessionStoreError | undefined = undefined
  /** The last `save` that failed, and the session it left. */
  #unsaved: readonly [Session, SessionError] | undefined = undefined
  readonly #lock = new Lock()

  /** `keys` gives what the client presented, best first, and is not called for a session nobody uses. */
  constructor(
    readonly store: Store,
    readonly keys: () => ReadonlyArray<string>
  ) {}

  get [TypeId](): typeof TypeId {
    return TypeId
  }

  /** Keeps the store's secrets and the session's key out of any printout of the context. */
  toJSON(): unknown {
    return { _id: "CurrentSession" }
  }

  /** The session as it stands, loaded at most once however many fibers ask. */
  get(): Effect.Effect<Session, SessionStoreError> {
    return this.#session === undefined ? this.#locked(Effect.succeed) : Effect.succeed(this.#session)
  }

  /** Applies a transition. */
  modify<A>(f: (session: Session) => readonly [A, Session]): Effect.Effect<A, SessionError> {
    const session = this.#session
    if (session !== undefined && !this.#lock.held && !this.sent) {
      try {
        const [value, next] = f(session)
        this.#session = next
        return Effect.succeed(value)
      } catch (error) {
        return refused(error)
      }
    }
    return this.#locked((session) =>
      Effect.flatMap(
        attempt(() => f(session)),
        ([value, next]) => {
          if (this.sent && next !== session) return Effect.as(this.#commit(next, 200), value)
          this.#session = next
          return Effect.succeed(value)
        }
      )
    )
  }

  /** Commits a change to one name now, leaving other names to the response, and gives the value it changed. */
  atOnce(name: string, change: Change): Effect.Effect<Option.Option<unknown>, SessionError> {
    let [before, after] = [Option.none<unknown>(), Option.none<unknown>()]
    const observed: Transition = { _tag: "Write", name, change: (current) => (after = change((before = current))) }
    const isOwn = (transition: Transition): boolean => transition._tag === "Write" && transition.name === name
    const commit = (session: Session): Effect.Effect<unknown, SessionError> => {
      const { base, status, transitions } = stateOf(session)
      if (base === undefined || status === "Flushed" || transitions.some(({ _tag }) => _tag === "Clear")) {
        return this.sent ? tooLate : attempt(() => (this.#session = record(session, [observed])))
      }
      const [own, others, told] = [
        transitions.filter(isOwn),
        transitions.filter((other) => !isOwn(other)),
        this.outgoing
      ]
      const goOnFrom = (stored: Stored | undefined): Effect.Effect<unknown, SessionError> =>
        attempt(() => (this.#session = record(unchanged(stored), others)))
      return attempt(() => record(fromStored(base), [...own, observed])).pipe(
        Effect.flatMap((alone) => this.#write(alone, { _tag: "Update", base })),
        // It may have been applied, so the response must not commit it again.
        Effect.tapErrorTag("SessionStoreError", () => goOnFrom(base)),
        Effect.flatMap((written) => {
          // Whoever won may go on to log in, and the loser must not send the old key after that.
          if (before === after && own.length === 0) this.outgoing = told
          return goOnFrom(written)
        }),
        Effect.uninterruptible
      )
    }
    return Effect.map(this.#locked(commit), () => before)
  }

  /** Commits what the session holds now. A failure drops those changes, which may have been applied, but for a flush. */
  save(): Effect.Effect<void, SessionError> {
    const drop = (error: SessionError): Effect.Effect<void> => {
      const session = this.#session as Session
      this.#session = session.status === "Flushed" ? flushed(session) : unchanged(stateOf(session).base)
      this.#unsaved = [this.#session, error]
      this.afterWrite = undefined
      return Effect.void
    }
    return this.#locked((session) => {
      // A retry has nothing left to write, and must not call that a success.
      if (this.#unsaved?.[0] === session) return Effect.fail(this.#unsaved[1])
      this.#unsaved = undefined
      return Effect.uninterruptible(Effect.tapError(this.#commit(session, 200), drop))
    })
  }

  /** Carries out a pending flush, leaving what was written after it to the response. */
  endNow(): Effect.Effect<void, SessionError> {
    if (this.#session?.status !== "Flushed") return Effect.void
    return this.#locked((session) =>
      Effect.map(this.#commit(session, 500), () => void (this.#session = record(empty, stateOf(session).transitions)))
    )
  }

  /** Whether `finish` could have anything to do. */
  needsFinish(status: number): boolean {
    if (!this.accessed) {
      return this.store.settings.expiry.saveEveryRequest && !this.passive && status < 499 && this.keys().length > 0
    }
    const session = this.#session
    // A load that failed or that the handler gave up on is not worth another wait.
    if (session === undefined) return this.#lock.held
    return this.#lock.held || status >= 499 || this.#plan(session, status)._tag !== "Nothing"
  }

  /** Makes the request's last commit; from here on the headers count as gone. */
  finish(status: number): Effect.Effect<void, SessionError> {
    const committed = this.#locked((session) =>
      Effect.flatMap(Effect.exit(this.#commit(session, status)), (exit) => {
        this.sent = true
        // What was not saved must not ride along with a late write.
        if (Exit.isFailure(exit) || status >= 499) this.#session = unchanged(stateOf(this.#session as Session).base)
        return exit
      })
    )
    // A session that never loaded has nothing to save: the handler has met the outage, or never needed the session.
    return Effect.catch(committed, (error) => {
      this.sent = true
      return this.#session === undefined ? Effect.void : Effect.fail(error)
    })
  }

  /** Runs `f` on the loaded session while the request's other fibers wait. */
  #locked<A, E>(f: (session: Session) => Effect.Effect<A, E>): Effect.Effect<A, E | SessionStoreError> {
    this.accessed = true
    return this.#lock.run((): Effect.Effect<A, E | SessionStoreError> => {
      if (this.#outage !== undefined && !this.sent) return Effect.fail(this.#outage)
      return Effect.flatMap(this.#session === undefined ? this.#load(this.keys(), 0) : Effect.succeed(this.#session), f)
    })
  }

  #load(keys: ReadonlyArray<string>, position: number): Effect.Effect<Session, SessionStoreError> {
    const key = keys[position]
    if (key === undefined) {
      if (position > 0) this.store.meter(SessionMetrics.rejectedCookies, 1)
      return Effect.succeed((this.#session = empty))
    }
    return Effect.matchCauseEffect(this.store.load(key), {
      onSuccess: (stored) =>
        stored === undefined ? this.#load(keys, position + 1) : Effect.succeed((this.#session = fromStored(stored))),
      onFailure: (cause) => {
        this.#outage = Option.getOrUndefined(Cause.findErrorOption(cause))
        return Effect.failCause(cause)
      }
    })
  }

  #write(session: Session, planned: Plan): Effect.Effect<Stored | undefined, SessionError> {
    const newKey =
      planned._tag === "Create" || planned._tag === "Rotate" || (planned._tag === "Flush" && planned.create)
    const inCookies = this.store.records.inCookies !== undefined
    if (this.sent && (newKey || inCookies)) {
      // What was written after a flush needs a cookie, but the flush does not.
      return planned._tag === "Flush" && !inCookies ? Effect.andThen(this.#commit(session, 500), tooLate) : tooLate
    }
    return Effect.matchEffect(this.store.commit(stateOf(session), planned), {
      onSuccess: (written) => {
        if (written !== undefined) this.outgoing = written
        return Effect.succeed(written)
      },
      onFailure: (error) => {
        // A key that is known to be dead would overwrite the cookie from a parallel login.
        if (error._tag === "SessionInterrupted" && error.reason === "Ended") this.outgoing = undefined
        return Effect.fail(error)
      }
    })
  }

  #plan(session: Session, status: number): Plan {
    return plan(session, this.store.settings.expiry, this.store.now(), status, this.passive)
  }

  #commit(session: Session, status: number): Effect.Effect<void, SessionError> {
    const planned = this.#plan(session, status)
    if (planned._tag === "Nothing") {
      this.#session = session
      return Effect.void
    }
    const committed = Effect.flatMap(this.#write(session, planned), (written) => {
      if (planned._tag === "Flush" && written === undefined && (this.outgoing || this.keys().length > 0)) {
        this.outgoing = this.keepCookie ? undefined : "Remove"
      }
      this.#session = unchanged(written ?? (planned._tag === "Flush" ? undefined : stateOf(session).base))
      const after = written && this.afterWrite
      if (after === undefined) return Effect.void
      this.afterWrite = undefined
      return Effect.tapError(after, () => Effect.sync(() => (this.outgoing = undefined)))
    })
    if (planned._tag === "Touch" || planned._tag === "Reseal") {
      return Effect.catch(committed, (error) => Effect.logWarning(`A session was not refreshed. ${error.message}`))
    }
    // A second live cookie of our name would take over after a logout, so its session ends too.
    const others = planned._tag === "Flush" ? this.keys().filter((key) => key !== planned.base?.key) : []
    return Effect.uninterruptible(
      others.length === 0 ? committed : Effect.andThen(Effect.forEach(others, this.store.records.remove), committed)
    )
  }
}

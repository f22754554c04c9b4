// One request's session. This shell runs the loads and commits, one at a time; machine.ts decides what they mean.
//
// A handler calls `get` and `modify`, and the middleware calls `finish`. earlyCommit.ts has the rarer operations.
import type { HttpServerResponse } from "#effect/http/HttpServerResponse"
import * as Cause from "#effect/Cause"
import type * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "#effect/Option"
import * as SessionMetrics from "../driver/SessionMetrics.js"
import { attempt, refused } from "../session/refusals.js"
import { partWithoutCookie, type Plan, plan, saves, touchBeforeDeadline } from "../session/plan.js"
import { type SessionError, SessionInterrupted, type SessionStoreError } from "../session/SessionError.js"
import { checkWrites, empty, fromFound, type Session, stateOf, withTransitions } from "../session/state.js"
import type { Found } from "../session/found.js"
import type { Transition } from "../session/transition.js"
import { loadFirst } from "../commit/load.js"
import type { Client } from "../commit/parts.js"
import type { Store } from "../store/service.js"
import { touchAfter } from "./earlyCommit.js"
import { Lock } from "./lock.js"
import {
  type Event,
  heldBy,
  keysToLoad,
  next,
  type Notice,
  noticeFor,
  sessionIn,
  type State,
  unconfirmedKey,
  untouched
} from "./machine.js"
import { CurrentSession, TypeId } from "./service.js"

export { CurrentSession }

/** The same tag, with the internals in view. */
export const Current = CurrentSession as unknown as Context.Key<CurrentSession, RequestSession>

/** How a request ended, for its response to say. */
export interface Ending {
  /** Whether the response depends on the session. */
  readonly used: boolean
  readonly notice: Notice
  /** Why the last commit failed, if it did. */
  readonly failure: Cause.Cause<SessionError> | undefined
}

type Amend = (response: HttpServerResponse) => HttpServerResponse

/** One request's session, from the keys that it presented to what its response must say. */
export class RequestSession implements CurrentSession, Client {
  #state: State = untouched
  #passive = false
  #amendments: ReadonlyArray<Amend> = []
  #slots: Map<() => unknown, unknown> | undefined = undefined
  #stopTimer: (() => void) | undefined = undefined
  readonly #lock = new Lock()
  readonly #began: number

  /** `keys` gives what the client presented, best first, and is not called for a session that nobody uses. */
  constructor(
    readonly store: Store,
    readonly keys: () => ReadonlyArray<string>,
    readonly isGone: () => boolean = () => false
  ) {
    this.#began = store.now()
  }

  get [TypeId](): typeof TypeId {
    return TypeId
  }

  /** Keeps the store's secrets and the session's key out of any printout of the context. */
  toJSON(): unknown {
    return { _id: "CurrentSession" }
  }

  /** Whether anybody has asked for the session. */
  get used(): boolean {
    return this.#state._tag !== "Untouched"
  }

  /** Whether the response's headers have yet to go. */
  awaitsHeaders(): boolean {
    return this.#state._tag !== "Sent" && this.#state._tag !== "Over"
  }

  /** Whether `bePassive` has been called. */
  get isPassive(): boolean {
    return this.#passive
  }

  /** Keeps this request's reads from extending the session. */
  bePassive(): void {
    this.#passive = true
  }

  /** Has `amend` applied to the response. It may be applied twice, and not at all once the headers have gone. */
  onResponse(amend: Amend): void {
    if (this.awaitsHeaders() && !this.#amendments.includes(amend)) this.#amendments = [...this.#amendments, amend]
  }

  /** What `onResponse` was given. */
  get amendments(): ReadonlyArray<Amend> {
    return this.#amendments
  }

  /** What another module keeps for this request. `make` gives it on first use, and is also its name. */
  slot<A>(make: () => A): A {
    this.#slots ??= new Map()
    if (!this.#slots.has(make)) this.#slots.set(make, make())
    return this.#slots.get(make) as A
  }

  /** The session as it stands, loaded once however many fibers ask. */
  get(): Effect.Effect<Session, SessionStoreError> {
    const session = sessionIn(this.#state, this.store.now)
    return session === undefined ? this.#lock.run(() => this.#loaded()) : Effect.succeed(session)
  }

  /** Applies transitions, which are committed with the response, or at once if its headers have gone. */
  modify<A>(f: (session: Session) => readonly [A, Session]): Effect.Effect<A, SessionError> {
    if (this.#state._tag === "Open" && !this.#lock.held) return this.change(this.#state.session, f)
    return this.exclusively((session) => this.change(session, f))
  }

  /** Commits what the session holds now. A failure drops those changes, which may have been applied, but for a flush. */
  save(): Effect.Effect<void, SessionError> {
    return this.exclusively((session) => {
      // A retry has nothing left to write, and must not call that a success.
      if (this.#state._tag === "Open" && this.#state.failure !== undefined) return Effect.fail(this.#state.failure)
      const drop = (error: SessionError): Effect.Effect<void> =>
        Effect.sync(() => this.#on({ _tag: "SaveFailed", error }))
      return Effect.uninterruptible(Effect.tapError(this.commit(session, this.#plan(session, 200), false), drop))
    })
  }

  /** Runs `f` on the loaded session while the request's other fibers wait. */
  exclusively<A, E>(f: (session: Session) => Effect.Effect<A, E>): Effect.Effect<A, E | SessionStoreError> {
    return this.#lock.run(() => Effect.flatMap(this.#loaded(), f))
  }

  /** Inside `exclusively`, does what `modify` does. */
  change<A>(session: Session, f: (session: Session) => readonly [A, Session]): Effect.Effect<A, SessionError> {
    try {
      const [value, changed] = f(session)
      if (changed === session) return Effect.succeed(value)
      checkWrites(session, changed, this.store.records.format.check)
      if (!this.awaitsHeaders()) return Effect.as(this.commit(changed, this.#plan(changed, 200), false), value)
      this.#on({ _tag: "Changed", session: changed })
      return Effect.succeed(value)
    } catch (error) {
      return refused(error)
    }
  }

  /** Inside `exclusively`, carries out a plan and gives the session after it. `last` says that the handler has ended. */
  commit(session: Session, planned: Plan, last: boolean): Effect.Effect<Session, SessionError> {
    if (planned === "Nothing") return Effect.succeed(session)
    const possible = this.awaitsHeaders() ? planned : partWithoutCookie(planned, session, this.#inCookies)
    const sent = possible === "Nothing" ? Effect.succeed(session) : this.#send(session, possible, last)
    const committed = possible === planned ? sent : Effect.flatMap(sent, () => this.#refuseAsLate())
    if (planned === "Save" || planned === "End") return committed
    // A touch or a reseal is housekeeping, which must not cost the request its response.
    return Effect.catch(committed, (error) =>
      Effect.as(Effect.logWarning(`A session was not refreshed. ${error.message}`), session)
    )
  }

  /** Inside `exclusively`, goes on from `found`, with transitions that have yet to be committed. */
  rebase(found: Found | undefined, pending: ReadonlyArray<Transition>): Effect.Effect<Session, SessionError> {
    return attempt(() => {
      const session = withTransitions(fromFound(found), pending)
      this.#on({ _tag: "Changed", session })
      return session
    })
  }

  /** The handler has failed. Carries out a pending flush, which does not depend on the response's status. */
  handlerFailed(): Effect.Effect<void, SessionError> {
    this.#stopTimer?.()
    if (this.#state._tag !== "Open" || this.#state.session.status !== "Flushed") return Effect.void
    return this.exclusively((session) =>
      // A failure may yet be answered with a redirect, so what was written after the flush waits for the response.
      Effect.flatMap(this.commit(session, this.#plan(session, 500), true), (after) =>
        after === session ? Effect.void : this.rebase(undefined, stateOf(session).history.transitions)
      )
    )
  }

  /** The handler is about to run again, so the changes of its failed attempt are dropped. */
  handlerRetried(): void {
    this.#on({ _tag: "Retried" })
  }

  /** A short cut past `finish` for the many requests that need no call to the store. For the rest it does nothing. */
  finishAtOnce(status: number): Ending | undefined {
    return this.#lock.held || this.#hasLastWork(status) ? undefined : this.#respond(undefined)
  }

  /** Makes the request's last commit, for a response with this status. From here on the headers count as gone. */
  finish(status: number): Effect.Effect<Ending> {
    const commitAndRespond = (): Effect.Effect<Ending> =>
      Effect.flatMap(Effect.exit(this.#lastCommit(status)), (exit) =>
        this.#confirmAndRespond(Exit.isFailure(exit) ? exit.cause : undefined)
      )
    return Effect.uninterruptible(this.#lock.run(commitAndRespond))
  }

  /** Declares that no response will carry our headers, as for a WebSocket's handshake. */
  withoutHeaders(): void {
    this.#respond(undefined)
  }

  get #inCookies(): boolean {
    return this.store.records.inCookies !== undefined
  }

  #on(event: Event): void {
    this.#state = next(this.#state, event)
  }

  #plan(session: Session, status: number): Plan {
    return plan(session, this.store.settings.expiry, this.store.now(), status, this.#passive)
  }

  #loaded(): Effect.Effect<Session, SessionStoreError> {
    if (this.#state._tag === "Unavailable") return Effect.fail(this.#state.error)
    const session = sessionIn(this.#state, this.store.now)
    return session === undefined ? this.#load() : Effect.succeed(session)
  }

  #load(): Effect.Effect<Session, SessionStoreError> {
    this.#on({ _tag: "Asked" })
    const { store } = this
    const keys = keysToLoad(this.#state, this.keys)
    return Effect.matchCauseEffect(loadFirst(store, keys, this.#began), {
      onSuccess: (found) => {
        if (found === undefined && keys.length > 0) store.meter(SessionMetrics.rejectedCookies, 1)
        const now = store.now()
        this.#on({ _tag: "Loaded", found, at: now })
        const session = heldBy(this.#state) ?? empty
        const wait = this.awaitsHeaders() ? touchBeforeDeadline(found, store.settings, now) : undefined
        if (wait === undefined) return Effect.succeed(session)
        return Effect.map(touchAfter(this, wait), (stop) => {
          this.#stopTimer = stop
          return session
        })
      },
      onFailure: (cause) => {
        const error = Option.getOrUndefined(Cause.findErrorOption(cause))
        if (error !== undefined) this.#on({ _tag: "LoadFailed", error })
        return Effect.failCause(cause)
      }
    })
  }

  #send(session: Session, planned: Plan, last: boolean): Effect.Effect<Session, SessionError> {
    const committed = Effect.map(this.store.commit(session, planned, this), (outcome) => {
      this.#on({ _tag: "Committed", session, outcome, last })
      return heldBy(this.#state) ?? empty
    })
    return Effect.uninterruptible(committed)
  }

  #refuseAsLate(): Effect.Effect<never, SessionInterrupted> {
    return Effect.fail(new SessionInterrupted({ reason: this.#state._tag === "Over" ? "Ended" : "HeadersSent" }))
  }

  /** With `saveEveryRequest`, even a session that nobody asked for is extended. */
  #wantsUnusedTouch(status: number): boolean {
    const wanted = this.store.settings.expiry.saveEveryRequest && !this.#passive && saves(status)
    return this.#state._tag === "Untouched" && wanted && this.keys().length > 0
  }

  #hasLastWork(status: number): boolean {
    if (this.#state._tag !== "Open") return this.#wantsUnusedTouch(status)
    const { report, session } = this.#state
    return report !== undefined || session.status === "Modified" || this.#plan(session, status) !== "Nothing"
  }

  #lastCommit(status: number): Effect.Effect<void, SessionError> {
    // The handler never needed the session, so an outage must not cost it its response.
    if (this.#wantsUnusedTouch(status)) {
      return Effect.flatMap(Effect.ignore(this.#load()), () => this.#lastCommit(status))
    }
    if (this.#state._tag !== "Open") return Effect.void
    const { session } = this.#state
    const committed = this.commit(session, this.#plan(session, status), true)
    if (!this.#inCookies || session.status !== "Flushed") return committed
    // A logout stands even if what follows it cannot be saved, and here that takes a removal of the cookie.
    return Effect.tapError(committed, () => this.commit(session, "End", true))
  }

  /** A key from a commit during the handler may have been replaced since, so it is looked up before it is sent. */
  #confirmAndRespond(failure: Cause.Cause<SessionError> | undefined): Effect.Effect<Ending> {
    const key = unconfirmedKey(this.#state, this.#inCookies)
    const error = failure && Option.getOrUndefined(Cause.findErrorOption(failure))
    if (key === undefined || error?._tag === "SessionStoreError") return Effect.succeed(this.#respond(failure))
    const confirm = Effect.map(this.store.load(key), (found) => this.#on({ _tag: "Confirmed", found }))
    return Effect.map(Effect.ignore(confirm), () => this.#respond(failure))
  }

  #respond(failure: Cause.Cause<SessionError> | undefined): Ending {
    const { used } = this
    const notice = noticeFor(this.#state, this.keys, this.#inCookies)
    this.#stopTimer?.()
    this.#on({ _tag: "Responded", began: this.#began })
    return { used, notice, failure }
  }
}

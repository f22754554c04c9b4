// One request's session, shared by the effects that a framework runs for that request, such as its parallel loaders.
import * as HttpServerRequest from "#effect/http/HttpServerRequest"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import type * as Exit from "effect/Exit"
import { Exchange } from "../http/exchange.js"
import { Current, type Outcome } from "../request/request.js"
import type { CurrentSession } from "../request/service.js"
import { type Session, stateOf, withoutChanges } from "../session/state.js"
import type { Store } from "../store/service.js"
import { outcomeOfExit } from "./outcome.js"

/** What an effect is given when it runs in a request. */
export type Provided = CurrentSession | HttpServerRequest.HttpServerRequest

/** How one effect ended. */
export interface Ended<A, E> {
  readonly exit: Exit.Exit<A, E>
  readonly outcome: Outcome
}

/** Goes back to an earlier state of a session. A logout stands, and so does whatever has been committed since. */
const undone = (now: Session, before: Session | undefined): Session => {
  if (before === undefined || stateOf(before).base !== stateOf(now).base) return withoutChanges(now)
  return now.status === "Flushed" && now !== before ? withoutChanges(now) : before
}

/** One request's session, and the effects that are using it. */
export class SharedSession {
  readonly exchange: Exchange
  readonly #services: Context.Context<Provided>
  #running = 0
  #started = 0

  constructor(request: HttpServerRequest.HttpServerRequest, store: Store, isGone: () => boolean) {
    this.exchange = new Exchange(request, store, {}, isGone)
    this.#services = Context.make(Current, this.exchange.session).pipe(
      Context.add(HttpServerRequest.HttpServerRequest, request)
    )
  }

  /**
   * Runs an effect with the session, and commits nothing. One that fails takes its changes back, because a framework may
   * report the failure with a status of 200. That is not done if another ran beside it, whose changes would go too.
   *
   * The caller must be uninterruptible, and give an `effect` that is not.
   */
  run<A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<Ended<A, E>, never, Exclude<R, Provided>> {
    const { session } = this.exchange
    const services = this.#services
    const enter = (): (() => boolean) => this.#enter()
    return Effect.gen(function* () {
      const leave = enter()
      const before = session.hasChanges() ? yield* Effect.orDie(session.get()) : undefined
      const exit = yield* Effect.exit(Effect.provide(effect, services))
      const outcome = yield* outcomeOfExit(exit)
      const wasAlone = leave()
      if (outcome === "Failed" && wasAlone && session.hasChanges()) {
        yield* Effect.ignore(session.modify((now) => [undefined, undone(now, before)]))
      }
      return { exit, outcome }
    })
  }

  /** Counts an effect in. It gives the function that counts it out, and says whether it ran alone. */
  #enter(): () => boolean {
    const beganAlone = this.#running++ === 0
    const position = ++this.#started
    return () => {
      this.#running--
      return beganAlone && position === this.#started
    }
  }
}

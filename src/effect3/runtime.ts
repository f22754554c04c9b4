// The corners of Effect 3's runtime that the store uses. Effect 4's twin has the same exports.
import * as Clock from "effect/Clock"
import * as ConfigProvider from "effect/ConfigProvider"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Effectable from "effect/Effectable"
import type * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import type * as Metric from "effect/Metric"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"

/** The `Clock` in the context, as a function that gives epoch milliseconds. */
export const currentTime: Effect.Effect<() => number> = Effect.map(
  Effect.clock,
  (clock) => () => clock.unsafeCurrentTimeMillis()
)

const liveClock = Clock.make()

/** Runs an effect on the real clock, whatever clock the context has. */
export const onLiveClock = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.withClock(effect, liveClock)

/** Runs an effect on a clock whose sleeps never end, so that none of its own timeouts fires. */
export const withoutTimeouts = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.withClock(effect, Object.assign(Object.create(liveClock), { sleep: () => Effect.never }) as Clock.Clock)

/** Runs an effect on a clock that tells the time `now` gives, and sleeps in real time. */
export const withTime = <A, E, R>(effect: Effect.Effect<A, E, R>, now: () => number): Effect.Effect<A, E, R> => {
  const clock: Clock.Clock = Object.assign(Object.create(liveClock), {
    unsafeCurrentTimeMillis: now,
    currentTimeMillis: Effect.sync(now)
  })
  return Effect.withClock(effect, clock)
}

/** Runs an effect with `Config` values that come before the environment's. */
export const withConfig = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  values: Readonly<Record<string, string>>
): Effect.Effect<A, E, R> => {
  const given = ConfigProvider.fromMap(new Map(Object.entries(values)))
  return Effect.withConfigProvider(effect, ConfigProvider.orElse(given, ConfigProvider.fromEnv))
}

/** Updates a metric without the cost of an effect. */
export type Meter = <Type, In, Out>(metric: Metric.Metric<Type, In, Out>, value: In) => void

/** The meter for the process. */
export const meter: Effect.Effect<Meter> = Effect.succeed((metric, value) => metric.unsafeUpdate(value, []))

/** Runs `f` on the fiber's services, in one step. */
export const withContext = <A, E, R>(
  f: (context: Context.Context<never>) => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> => Effect.withFiberRuntime((fiber) => f(fiber.currentContext))

/** Interrupts a fiber without waiting for it. */
export const abandon = (fiber: Fiber.RuntimeFiber<unknown, unknown>): void => fiber.unsafeInterruptAsFork(FiberId.none)

/** The base of a class whose instances are effects. */
export abstract class EffectClass<A, E> extends Effectable.Class<A, E> {
  abstract asEffect(): Effect.Effect<A, E>

  commit(): Effect.Effect<A, E> {
    return this.asEffect()
  }
}

/** Passes each step of a stream through `wrap`; a step gives some more elements, or none at the end. */
export const mapSteps = <A, E, E2>(
  stream: Stream.Stream<A, E>,
  wrap: <Step>(step: Effect.Effect<Step, E>) => Effect.Effect<Step, E2>
): Stream.Stream<A, E2> =>
  Stream.fromPull(
    Effect.map(Stream.toPull(stream), (pull) => {
      const step = Effect.catchAll(
        Effect.asSome(pull),
        Option.match({ onNone: () => Effect.succeedNone, onSome: Effect.fail })
      )
      return Effect.flatMap(Effect.mapError(wrap(step), Option.some), (next) =>
        Option.isSome(next) ? Effect.succeed(next.value) : Effect.fail(Option.none())
      )
    })
  )

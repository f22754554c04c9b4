// The corners of Effect 4's runtime that the store uses. Effect 3's twin has the same exports.
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as ConfigProvider from "effect/ConfigProvider"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type * as Metric from "effect/Metric"
import * as Option from "effect/Option"
import * as Pull from "effect/Pull"
import * as Stream from "effect/Stream"

export { Class as EffectClass } from "effect/Effectable"

/** The `Clock` in the context, as a function that gives epoch milliseconds. */
export const currentTime: Effect.Effect<() => number> = Effect.clockWith((clock) =>
  Effect.succeed(() => clock.currentTimeMillisUnsafe())
)

const liveClock = Clock.Clock.defaultValue()

/** Runs an effect on the real clock, whatever clock the context has. */
export const onLiveClock = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.provideService(effect, Clock.Clock, liveClock)

/** Runs an effect on a clock whose sleeps never end, so that none of its own timeouts fires. */
export const withoutTimeouts = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.provideService(effect, Clock.Clock, Object.assign(Object.create(liveClock), { sleep: () => Effect.never }))

/** Runs an effect on a clock that tells the time `now` gives, and sleeps in real time. */
export const withTime = <A, E, R>(effect: Effect.Effect<A, E, R>, now: () => number): Effect.Effect<A, E, R> => {
  const clock: Clock.Clock = Object.assign(Object.create(liveClock), {
    currentTimeMillisUnsafe: now,
    currentTimeMillis: Effect.sync(now)
  })
  return Effect.provideService(effect, Clock.Clock, clock)
}

/** Runs an effect with `Config` values that come before the environment's. */
export const withConfig = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  values: Readonly<Record<string, string>>
): Effect.Effect<A, E, R> => {
  const provider = ConfigProvider.orElse(ConfigProvider.fromEnvRecord(values), ConfigProvider.fromEnv())
  return Effect.provideService(effect, ConfigProvider.ConfigProvider, provider)
}

/** Updates a metric without the cost of an effect. */
export type Meter = <In>(metric: Metric.Metric<In, unknown>, value: In) => void

/** The meter for the registry that the context has now. */
export const meter: Effect.Effect<Meter> = Effect.map(
  Effect.context<never>(),
  (context) => (metric, value) => metric.updateUnsafe(value, context)
)

/** Runs `f` on the fiber's services, in one step. */
export const withContext = <A, E, R>(
  f: (context: Context.Context<never>) => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> => Effect.withFiber((fiber) => f(fiber.context))

/** Interrupts a fiber without waiting for it. */
export const abandon = (fiber: Fiber.Fiber<unknown, unknown>): void => fiber.interruptUnsafe()

/** Passes each step of a stream through `wrap`; a step gives some more elements, or none at the end. */
export const mapSteps = <A, E, E2>(
  stream: Stream.Stream<A, E>,
  wrap: <Step>(step: Effect.Effect<Step, E>) => Effect.Effect<Step, E2>
): Stream.Stream<A, E2> => {
  const pulls = Effect.map(Stream.toPull(stream), (pull) => {
    const step = Pull.catchDone(Effect.asSome(pull), () => Effect.succeedNone)
    return Effect.flatMap(wrap(step), (next) => (Option.isSome(next) ? Effect.succeed(next.value) : Cause.done()))
  })
  // `fromPull` supplies no Scope, and a command or a background job may have none of its own.
  return Stream.scoped(Stream.fromPull(pulls))
}

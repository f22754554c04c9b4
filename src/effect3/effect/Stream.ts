import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import type { Option } from "effect/Option"
import { paginateChunkEffect, runCollect as collectChunk, runFoldEffect as fold, type Stream } from "effect/Stream"

export * from "effect/Stream"

export const paginate = <S, A, E = never, R = never>(
  start: S,
  step: (state: S) => Effect.Effect<readonly [ReadonlyArray<A>, Option<S>], E, R>
): Stream<A, E, R> =>
  paginateChunkEffect(start, (state) =>
    Effect.map(step(state), ([items, next]) => [Chunk.fromIterable(items), next] as const)
  )

export const runCollect = <A, E, R>(self: Stream<A, E, R>): Effect.Effect<Array<A>, E, R> =>
  Effect.map(collectChunk(self), (chunk) => [...chunk])

export const runFoldEffect = <A, E, R, Z, E2, R2>(
  self: Stream<A, E, R>,
  initial: () => Z,
  step: (total: Z, item: A) => Effect.Effect<Z, E2, R2>
): Effect.Effect<Z, E | E2, R | R2> => Effect.suspend(() => fold(self, initial(), step))

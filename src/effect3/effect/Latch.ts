import type { Latch } from "effect/Effect"

export { type Latch, makeLatch as make, unsafeMakeLatch as makeUnsafe } from "effect/Effect"

export const openUnsafe = (self: Latch): void => self.unsafeOpen()

export const closeUnsafe = (self: Latch): void => self.unsafeClose()

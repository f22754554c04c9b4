// A bundler may put several copies of this package in one process, as Next.js does for its proxy, its route handlers and
// its pages. A store that one copy built is then used by the others, so they must know each other's values.

/** A value that all copies share, which `make` gives on first use. */
export const processWide = <A>(name: string, make: () => A): A => {
  const everywhere = globalThis as Record<symbol, unknown>
  return (everywhere[Symbol.for(`effect-session/process/${name}`)] ??= make()) as A
}

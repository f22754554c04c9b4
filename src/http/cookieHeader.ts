/** Every value a `Cookie` header has for a name, last first; it is never percent-decoded, and nothing in it throws. */
export const cookieValues = (header: string, name: string): Array<string> => {
  const values: Array<string> = []
  // `split` would cost more than the rest of this.
  for (let start = 0, end: number; start < header.length; start = end + 1) {
    end = header.indexOf(";", start)
    if (end < 0) end = header.length
    const pair = header.slice(start, end)
    const cut = pair.indexOf("=")
    if (cut < 0 || pair.slice(0, cut).trim() !== name) continue
    const value = pair.slice(cut + 1).trim()
    values.push(value.length > 1 && value.startsWith('"') && value.endsWith('"') ? value.slice(1, -1) : value)
  }
  return values.reverse()
}

/** The name of the cookie that holds one chunk of a long value. */
export const chunkName = (name: string, position: number): string => (position === 0 ? name : `${name}.${position}`)

/** Cuts a value into chunks; the first of several starts with their count and `~`. */
export const toChunks = (value: string, size: number): Array<string> => {
  if (value.length <= size) return [value]
  const count = Math.ceil(value.length / size)
  return Array.from({ length: count }, (_, i) => (i === 0 ? `${count}~` : "") + value.slice(i * size, (i + 1) * size))
}

/** Puts chunks back together; with one missing, the value no longer opens. */
export const fromChunks = (header: string, name: string, first: string): string => {
  if (first[1] !== "~") return first
  let value = first.slice(2)
  for (let position = 1; position < Number(first[0]); position++) {
    value += cookieValues(header, chunkName(name, position))[0] ?? ""
  }
  return value
}

// A template tag that escapes everything put into it, except other templates.

/** Markup that is safe to send. */
export class Html {
  constructor(readonly text: string) {}
}

type Part = Html | string | number | false | ReadonlyArray<Html>

const render = (part: Part): string => {
  if (part instanceof Html) return part.text
  if (typeof part === "object") return part.map(render).join("")
  return part === false ? "" : String(part).replace(/[&<>"']/g, (mark) => `&#${mark.charCodeAt(0)};`)
}

/** Builds markup. */
export const html = (strings: TemplateStringsArray, ...parts: ReadonlyArray<Part>): Html =>
  new Html(String.raw({ raw: strings }, ...parts.map(render)))

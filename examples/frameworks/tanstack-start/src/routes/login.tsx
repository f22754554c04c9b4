import { createFileRoute } from "@tanstack/react-router"
import { getToken, postLogin } from "../functions.ts"

export const Route = createFileRoute("/login")({
  validateSearch: (search): { next?: string } => (typeof search.next === "string" ? { next: search.next } : {}),
  loader: () => getToken(),
  component: Login
})

function Login() {
  const token = Route.useLoaderData()
  const { next = "" } = Route.useSearch()
  return (
    <form method="post" action={postLogin.url}>
      <input type="hidden" name="csrf" value={token} />
      <input type="hidden" name="next" value={next} />
      <label>
        Name <input name="username" />
      </label>
      <label>
        Password <input name="password" type="password" />
      </label>
      <button>Log in</button>
    </form>
  )
}

<script lang="ts">
  const { children, data } = $props()
</script>

<nav>
  <a href="/account">Account</a>
  <form method="post" action="/logout">
    <input type="hidden" name="csrf" value={data.layoutToken} />
    <button>Log out</button>
  </form>
</nav>
<main>{@render children()}</main>

// The search reads a leading dash as "without this word", so a flag such as --stamps would find
// nothing. Drop such dashes from the query as it is typed.
document.querySelector("[data-md-component=search-query]").addEventListener("input", (event) => {
  const query = event.target.value.replace(/(^|\s)-+/g, "$1");
  if (query !== event.target.value) event.target.value = query;
});

"""What `import bayesepi` offers beyond the building blocks of the layers below."""
